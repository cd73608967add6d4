"""Running one function over many tasks, here or on a cluster, so that a stopped study resumes.

In: a function, its tasks and `StudyOptions`. Out: one `Outcome` per task, in order.
Nothing here knows of fits: the studies are in `benchmark`, and a mission's in `campaigns`.

Start at `runner.run_study`. It names each task by `keys`, looks for it in the `store`, and hands
the rest to one of the `executors`, which make one `attempt` at each.
"""
