from streambound.service.sources.simulation import DRIFTING, Simulation
from tests.service.helpers import PATIENCE, eventually


def test_the_stated_true_means_are_those_of_the_stream_and_one_drifts(service):
    simulation = Simulation(service.registry, seed=0)
    service.now += 45
    simulation.catch_up()
    for name in ("revenue", "revenue_to_date"):
        status = service.get("status", name=name).json()
        truth = status["simulation"]["true_means"]
        assert "Simulated" in status["simulation"]["note"]
        assert status["tally"]["late"] == 0
        for row in service.rows(name=name, delta=1e-4, simultaneous=True):
            mean = truth[row.get("window_start", "")][row["key"]["channel"]]
            assert row["low"] <= mean <= row["high"]
    drifting = service.rows(name="revenue", key=DRIFTING)
    assert drifting[-3]["high"] < drifting[0]["low"]


def test_the_command_serves_a_growing_stream_and_leaves_nothing_behind(spawn, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    demo = spawn(command="demo", env={"TMPDIR": str(scratch)})
    first = demo.seen(name="revenue_to_date")
    eventually(lambda: demo.seen(name="revenue_to_date")["search"] > first["search"])
    assert list(scratch.iterdir())
    demo.process.terminate()
    demo.process.wait(PATIENCE)
    assert not list(scratch.iterdir())
    assert "Traceback" not in demo.output.read_text()
