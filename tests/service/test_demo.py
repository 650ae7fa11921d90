from streambound.service.sources.simulation import DIPPING, Simulation
from tests.service.helpers import PATIENCE, eventually


def test_the_stated_true_means_are_those_of_the_feed_and_an_alert_soon_fires(service):
    simulation = Simulation(service.registry, seed=0)
    service.wait(0, ticks=20)
    assert not service.http.get("/v1/alerts?firing=true").json()["alerts"]
    for _ in range(8):
        service.now += 4
        simulation.catch_up()
        service.wait(0)
    (alert,) = service.http.get("/v1/alerts?firing=true").json()["alerts"]
    assert (alert["key"], alert["backfill"]) == ({"channel": DIPPING}, False)
    for name in ("revenue", "churn", "ratings", "experiment"):
        status = service.get("status", name=name).json()
        truth = status["simulation"]["true_means"]
        assert "Simulated" in status["simulation"]["note"]
        assert status["tally"]["late"] == 0
        rows = service.rows(name=name, delta=1e-4, simultaneous=True, last=12)
        for row in (row for row in rows if row["key"] and not row.get("running")):
            (key,) = row["key"].values()
            assert row["low"] <= truth[row.get("window_start", "")][key] <= row["high"]


def test_the_command_serves_a_growing_stream_and_leaves_nothing_behind(spawn, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    demo = spawn(command="demo", env={"TMPDIR": str(scratch)})
    first = demo.rows(name="experiment")[0]["seen"]
    eventually(lambda: demo.rows(name="experiment")[0]["seen"] > first)
    assert list(scratch.iterdir())
    demo.process.terminate()
    demo.process.wait(PATIENCE)
    assert not list(scratch.iterdir())
    assert "Traceback" not in demo.output.read_text()
