"""What a calibration measured, as text."""

from collections.abc import Sequence

from bayes_tm.inference.measurement import Measurements
from bayes_tm.instruments.requirements import Compliance
from bayes_tm.report.tables.faults import change_text
from bayes_tm.report.tables.noise import noise_text, percentage, variance_shares
from bayes_tm.report.tables.requirements import requirement_table
from bayes_tm.report.tables.summary import PLUS_MINUS, record_lines
from bayes_tm.report.tables.text import columns, printable
from bayes_tm.report.tables.values import Table, recording_labels


def share_table(found: Measurements) -> Table:
    shares = variance_shares(found).items()
    rows = [["(shared)" if name is None else name, percentage(share)] for name, share in shares]
    rows += [["(residual)", percentage(1 - sum(share for _, share in shares))]] * bool(rows)
    return [["signal", "of the variance"], *rows] if rows else []


def requirement_tables(found: Measurements, verdicts: Sequence[Compliance]) -> list[str]:
    pairs = zip(recording_labels(found), verdicts, strict=False)
    return [f"{whose}\n" * bool(whose) + requirement_table(one) for whose, one in pairs]


def measurement_summary(found: Measurements, title: str, verdicts: Sequence[Compliance]) -> str:
    parts = ["\n".join([printable(title), *record_lines(found)]), change_text(found.changes)]
    parts += [columns(share_table(found)), *noise_text(found), *requirement_tables(found, verdicts)]
    return "\n\n".join([*filter(None, parts), PLUS_MINUS])
