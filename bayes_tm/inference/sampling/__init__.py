"""Drawing from the posterior, with emcee or dynesty.

In: a statistic and `Settings`. Out: a `Run` of draws with its diagnostics. Start at
``fit_proposal.py``: both drivers use the proposal that it fits, a mixture of *components*. Each is
a Student-t times tabulated *slices*, the posterior along one parameter with the others held.

With many faint signals, emcee proposes by ``sweeps.py`` instead: one signal after another, on a
cheap *surrogate* of the posterior. The statistic itself accepts or refuses each sweep.
``visits.py`` has its updates, and ``sweep_pilot.py`` tunes them.

Where either mixes slowly, ``learning.py`` fits a density to the draws so far. A mixture takes it as
a component, and sweeps take ``leaps.py`` from it.
"""
