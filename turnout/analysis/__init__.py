"""Working with history: imports, reports, replay, what-if, transcripts and tuning.

Front ends use only the names listed here.
"""

from typing import TYPE_CHECKING

from turnout.schemas.lazy import lazy_names

if TYPE_CHECKING:
    from turnout.analysis.doctor import checkup as checkup
    from turnout.analysis.importing.importer import (
        HistoryImport as HistoryImport,
        import_histories as import_histories,
    )
    from turnout.analysis.refresh import (
        Refreshed as Refreshed,
        refresh_listings as refresh_listings,
    )
    from turnout.analysis.replay import Replay as Replay
    from turnout.analysis.report.results import (
        CallRecord as CallRecord,
        Report as Report,
        SpendFinding as SpendFinding,
        Spent as Spent,
    )
    from turnout.analysis.starter import Starter as Starter, write_starter as write_starter
    from turnout.analysis.succession import LineEdit as LineEdit
    from turnout.analysis.transcript_routes import route_transcript as route_transcript
    from turnout.analysis.tuning.data import outcome_table as outcome_table
    from turnout.analysis.tuning.goal import Target as Target
    from turnout.analysis.tuning.plot import plot as plot
    from turnout.analysis.tuning.report import Contender as Contender, Tuning as Tuning
    from turnout.analysis.tuning.tune import STEPS as STEPS, tune as tune
    from turnout.analysis.whatif.results import Change as Change, Move as Move, WhatIf as WhatIf
else:
    __all__, __getattr__ = lazy_names(
        __name__,
        {
            "doctor": "checkup",
            "importing.importer": "HistoryImport import_histories",
            "refresh": "Refreshed refresh_listings",
            "replay": "Replay",
            "report.results": "CallRecord SpendFinding Report Spent",
            "starter": "Starter write_starter",
            "succession": "LineEdit",
            "transcript_routes": "route_transcript",
            "tuning.data": "outcome_table",
            "tuning.goal": "Target",
            "tuning.plot": "plot",
            "tuning.report": "Contender Tuning",
            "tuning.tune": "STEPS tune",
            "whatif.results": "Change Move WhatIf",
        },
    )
