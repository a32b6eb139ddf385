"""Drops CP sets whose reporting period is too short for a single-use battery.

If any offered set says that the battery is present and can be neither recharged nor replaced,
the policy drops the sets with a period below the minimum. It keeps all other sets unchanged.

Settings: `{"minimum_period_seconds": 3600}`. The policy does not read the SLA.
"""

import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.cp_filter import Battery, Parameters, ParameterSet, Selection
from wit_world.imports.types import Context, Device, Flaw

MINIMUM = "minimum_period_seconds"
SINGLE_USE = Battery(present=True, replaceable=False, rechargeable=False)
EVERYTHING = ~Parameters(0)


class CpFilter(exports.CpFilter):
    def filter(
        self, context: Context, device: Device, offered: list[ParameterSet]
    ) -> list[Selection]:
        # A device has one battery, so a description in any set applies to all of them.
        single_use = any(each.battery == SINGLE_USE for each in offered)
        minimum: int = json.loads(context.settings)[MINIMUM] if single_use else 0
        return [
            Selection(each.id, EVERYTHING)
            for each in offered
            if each.period_seconds is None or each.period_seconds >= minimum
        ]


class Validate(exports.Validate):
    def check_settings(self, settings: str) -> None:
        document = json.loads(settings)
        if not isinstance(document, dict):
            raise Err(Flaw("", "must be an object"))
        for key in document:
            if key != MINIMUM:
                raise Err(Flaw(key, f"unknown key; expected {MINIMUM}"))
        if MINIMUM not in document:
            raise Err(Flaw(MINIMUM, "is required"))
        # isinstance would accept `true`, because bool is a subclass of int.
        if type(document[MINIMUM]) is not int or document[MINIMUM] < 1:
            raise Err(Flaw(MINIMUM, "must be a whole number of seconds, at least 1"))

    def check_sla(self, settings: str, sla: str) -> None:
        pass
