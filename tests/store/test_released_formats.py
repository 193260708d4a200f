"""The files in formats/ are as a release wrote them. Never write one again: add another."""

from pathlib import Path

import pytest

from pulsefeed.runtime.local import running_service
from tests.support.commands import pulsefeed

FORMATS = Path(__file__).with_name("formats")


def test_a_run_backed_up_in_the_first_format_opens_whole_and_goes_on(tmp_path):
    """One reactor at minute 88, with a 60-minute window, so its fit rests on an arrival cost."""
    restored = pulsefeed("restore", FORMATS / "backup-1.zip", "--data-dir", tmp_path)
    assert restored.exit_code == 0, restored.output
    with running_service(tmp_path, workers=1) as service, service.client() as client:

        def listed(what):
            return client.get(f"/v1/experiments/kept/{what}").raise_for_status().json()[what]

        assert len(listed("measurements")) == 362
        assert [entry["action"] for entry in listed("log")] == ["create", "settings", "void"]
        assert [pulse["volume_ul"] for pulse in listed("pulses")] == [40, 40, 40, 40, 39.8]
        assert listed("estimates")[8]["states"]["biomass_g_per_l"]["value"] == 2.499954738672226

        clock = {"now": "2027-03-01T09:38:00Z"}
        client.post("/v1/experiments/kept/clock", json=clock).raise_for_status()
        assert (listed("pulses")[-1]["slot"], listed("pulses")[-1]["source"]) == (10, "mpc")
        grown_g_per_l = listed("estimates")[9]["states"]["biomass_g_per_l"]["value"]
        assert grown_g_per_l == pytest.approx(2.5 * 1.13, rel=0.05)  # 10 min at about 0.75 per hour
