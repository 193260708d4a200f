import asyncpg
import pytest

from pulsefeed.runtime.local import running_service
from pulsefeed.store.tables import metadata
from tests.support.commands import pulsefeed
from tests.support.databases import sql
from tests.support.runs import Run, condition


def contents(url):
    return {t: sql(url, f"SELECT t::text FROM {t} t ORDER BY 1") for t in metadata.tables}


def test_a_backup_is_restored_whole_runs_again_the_same_and_goes_on(service, tmp_path):
    keys = {"duration_min": 240, "estimation": {"window_min": 60}}
    run = Run(service, conditions=[condition("A", "A1", "A2"), condition("B", "B1")], **keys)
    with run.robot(database_url=service.database_url) as work_until:
        work_until(108)
        run.post("/measurements", [run.measurement(5, 1.25, "biomass", "B1")])
        run.post("/settings", {"dot_min_percent": 30, "reason": "tab\tand\nnewline \\."})
        work_until(128)
        run.post("/void", {"measurements": [run.get("/measurements")["measurements"][0]["id"]]})
        work_until(138)
    run.post("/measurements", [run.measurement(130, 2.0, "biomass")])
    file, data_dir = tmp_path / "backup.zip", tmp_path / "new"
    assert pulsefeed("backup", file, "--database-url", service.database_url).exit_code == 0
    before = contents(service.database_url)
    assert pulsefeed("restore", file, "--data-dir", data_dir).exit_code == 0
    with running_service(data_dir, workers=1) as restored:
        assert contents(restored.database_url) == before
        again = pulsefeed("rerun", run.name, "--data-dir", data_dir)
        assert (again.exit_code, again.stdout.count("the same")) == (0, 14), again.output
        outcomes = []
        for each in (service, restored):
            run.move_to(each)
            run.post("/measurements", [run.measurement(140, 2.1, "biomass")])
            run.clock(148)
            outcomes.append((run.pulses(), run.get("/estimates")))
        assert outcomes[0] == outcomes[1]
        refused = pulsefeed("restore", file, "--data-dir", data_dir)
        assert (refused.exit_code, "already holds" in refused.stderr) == (1, True)
        with pytest.raises(asyncpg.RaiseError, match="append-only"):
            sql(restored.database_url, "DELETE FROM log")


def test_rerun_notices_a_row_that_was_tampered_with(service):
    run = Run.feeding(service)
    run.post("/measurements", [run.measurement(5, 1.3, "biomass")])
    run.clock(8)
    sql(service.database_url, "UPDATE measurements SET value = 1.1 WHERE experiment = $1", run.name)
    done = pulsefeed("rerun", run.name, "--slot", 1, "--database-url", service.database_url)
    assert (done.exit_code, "slot 1: different" in done.stdout) == (1, True)


def test_a_damaged_backup_restores_nothing_and_a_file_is_never_overwritten(
    database_url, databases, tmp_path
):
    sql(database_url, "INSERT INTO measurements (value) SELECT generate_series(1, 5000)")
    file, empty = tmp_path / "backup.zip", databases.empty()
    assert pulsefeed("backup", file, "--database-url", database_url).exit_code == 0
    damaged = bytearray(file.read_bytes())
    damaged[len(damaged) // 2] ^= 0xFF
    file.write_bytes(damaged)
    assert pulsefeed("restore", file, "--database-url", empty).exit_code == 1
    assert sql(empty, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    assert "exists already" in pulsefeed("backup", file, "--database-url", database_url).stderr
    assert file.read_bytes() == damaged
