"""What users import. The code is in `bayes_tm.report.tables.requirements`."""

from bayes_tm.report.tables.requirements import requirement_table

__all__ = ["requirement_table"]
