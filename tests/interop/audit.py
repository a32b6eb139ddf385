"""The delivery guarantee, checked against what a device saw and its accounting lines."""

import itertools

from fleet import DEVICE_BYTES, DEVICE_UPLINKS, WAIT_TIME


def check_arrivals(device):
    """In order, and twice only if an answer was lost. Returns the number of duplicates."""
    arrived = [arrival.size for arrival in device.arrivals]
    assert arrived == sorted(arrived), f"out of order: {device}"
    for first, again in itertools.pairwise(device.arrivals):
        if first.size == again.size:
            # RDS knows the copy of an I frame, however late, for as long as the link lasts.
            is_known = first.size in device.information_frames
            is_late = again.time - first.time >= WAIT_TIME and not is_known
            lost = first.link != again.link or is_late
            assert lost, f"{first.size} came twice, though its answer was not lost: {device}"
    return len(arrived) - len(set(arrived))


def check_downlinks(device, lines):
    """Returns how often each thing happened that the guarantee allows."""
    duplicates = check_arrivals(device)
    arrived = {arrival.size for arrival in device.arrivals}
    allowed = {it.size for it in device.downlinks if it.acknowledged or it.told == "TIMEOUT"}
    assert arrived | device.information_frames <= allowed, f"refused, and arrived: {device}"
    assert sum(device.charged()) <= DEVICE_BYTES, f"passed its quota: {device}"

    buffered = [downlink for downlink in device.downlinks if downlink.id]
    statuses = [body for body in device.notifications.values() if "deliveryStatus" in body]
    assert len(statuses) == len(buffered), f"not one final status each: {device}"
    for downlink in device.delivered():
        unconfirmed = device.finals(downlink) == ["SUCCESS_UNACKNOWLEDGED"]
        sent = device.information_frames if unconfirmed else arrived
        assert downlink.size in sent, f"{downlink.size} succeeded, and never arrived: {device}"

    delivered = {downlink.size: downlink.id for downlink in device.delivered()}
    assert sorted(line["bytes"] for line in lines) == list(delivered), f"{lines} for {device}"
    for line in lines:
        assert delivered[line["bytes"]] in [None, line["id"]], f"{lines} for {device}"
    return {
        "duplicate downlinks": duplicates,
        "buffered downlinks that failed": sum(it.size not in delivered for it in buffered),
    }


def check_uplinks(device, lines):
    notified = device.notified_uplinks()
    # One whose RDS link ended before its acknowledgement came may have been taken or not.
    taken = [
        size
        for size, accepted in device.uplinks.items()
        if accepted or (accepted is None and size in notified)
    ]
    assert notified == taken, f"not once each and in order: {device}"
    judged = len(taken) + list(device.uplinks.values()).count(False)
    assert len(taken) == min(judged, DEVICE_UPLINKS), f"miscounted: {device}"
    assert sorted(line["bytes"] for line in lines) == taken, f"{lines} for {device}"
