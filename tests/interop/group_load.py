"""A group of a load, and the audit of its deliveries."""

from dataclasses import dataclass, field

from audit import check_arrivals
from fleet import DEVICE_BYTES, Device

# Four fill a member's quota so nearly that any second charge refuses one of them.
SIZES = range(DEVICE_BYTES // 4 - 2, DEVICE_BYTES // 4 + 3)
# What a member's full quota comes to. Any other failure has a status of its own.
REFUSED = "FAILURE"


@dataclass
class Member(Device):
    """It has only its group's configuration."""

    group: int = 0
    attaches: bool = True

    def payload(self, size):
        return Device(self.group).payload(size)


@dataclass
class Group(Device):
    """To its partner it is much like a device. It has that partner to itself."""

    name_member = "externalGroupId"

    members: list = field(default_factory=list)

    def __post_init__(self):
        super().__post_init__()
        self.partner = f"group-{self.number}"

    def reports(self, downlink):
        bodies = list(self.notifications.values())
        about = [it for it in bodies if it["niddDownlinkDataTransfer"].endswith(downlink.id)]
        return [body["gmdResults"] for body in about]

    def results(self, member):
        """From the size of each packet to its status for this member."""
        return {
            downlink.size: result["deliveryStatus"]
            for downlink in self.downlinks
            for report in self.reports(downlink)
            for result in report
            if result["externalId"] == member.name
        }

    def delivered_to(self, member):
        results = self.results(member)
        return [it for it in self.downlinks if results[it.size].startswith("SUCCESS")]

    def lines_due(self):
        return sum(len(self.delivered_to(member)) for member in self.members)

    def is_quiet(self):
        return all(self.reports(downlink) for downlink in self.downlinks)


def check_reports(group):
    assert len(group.notifications) == len(group.downlinks), f"not one report each: {group}"
    names = sorted(member.name for member in group.members)
    for downlink in group.downlinks:
        [report] = group.reports(downlink)
        assert sorted(result["externalId"] for result in report) == names, f"{report} for {group}"


def check_member(group, member, lines):
    """Returns how often each kind of thing happened."""
    duplicates = check_arrivals(member)
    arrived = {arrival.size for arrival in member.arrivals}
    delivered, results = group.delivered_to(member), group.results(member)
    about = f"{results} for {member}"
    assert all(status.startswith(("SUCCESS", "FAILURE")) for status in results.values()), about
    assert {downlink.size for downlink in delivered} <= arrived, f"never arrived: {about}"
    assert sum(arrived) <= DEVICE_BYTES, f"passed its quota: {about}"

    refused = {size for size, status in results.items() if status == REFUSED}
    assert refused <= {SIZES[-1]}, f"charged twice: {about}"
    assert not refused & arrived, f"refused, and arrived: {about}"
    accounted = sorted((line["bytes"], line["id"]) for line in lines)
    assert accounted == [(it.size, it.id) for it in delivered], f"{lines}, and {about}"
    return {
        "duplicate downlinks": duplicates,
        "members' packets delivered": len(delivered),
        "members' packets over a quota": len(refused),
        "members' packets that expired": len(results) - len(delivered) - len(refused),
    }
