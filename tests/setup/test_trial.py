import json

from monitor.outputs.broker import free_port
from tests.support.commands import findings
from tools.harness.mail import mailbox
from tools.harness.webhook import appending_command, webhook


def test_a_test_goes_through_every_receiver_and_each_outcome_is_said(
    tmp_path, mosquitto, subscriber
):
    with mailbox() as box, webhook() as hook, webhook(403) as refusing:
        people = [box.address, refusing.url.replace("http", "json") + "hush"]
        (settings := tmp_path / "onsetd.toml").write_text(f"""
            role = "locate"
            mqtt.url = "127.0.0.1:{mosquitto}"
            http.address = ":0"
            health.notify = "{box.address}"
            recorder.command = {json.dumps(appending_command(tmp_path / "orders"))}
            [[alert]]
            name = "felt"
            webhook = "{hook.url}"
            command = {json.dumps(appending_command(tmp_path / "alerts"))}
            notify = {json.dumps(people)}
        """)
        assert (findings(settings)[0], box.mails, hook.requests) == (0, [], 0)
        status, lines = findings(settings, "--send-test")
    names = "broker onsetd/v1/test/alert/felt", "webhook felt", "notify felt 1"
    expected = {f"ok test {n}: delivered" for n in (*names, "health.notify 1", "recorder command")}
    expected.add("problem test notify felt 2: it answered 403 correct it, or start it")
    advice = '--drill runs it, and so does "test" in command_on'
    expected.add(f"warning test command felt: not run for a test; {advice}")
    assert not (tmp_path / "alerts").exists()
    assert (status, {line for line in lines if line.split()[1] == "test"}) == (1, expected)
    assert "hush" not in "".join(lines)
    for sent in (*hook.taken, subscriber.expect("alert", topic="onsetd/v1/test/alert/felt")):
        assert (sent["test"], sent["reason"][:5], sent["magnitude"]) == (True, "TEST:", None)
    assert [mail["Subject"] for mail in box.mails] == ["TEST: onsetd"] * 2
    orders = map(json.loads, (tmp_path / "orders").read_text().splitlines())
    assert [(o["state"], o["cause"]) for o in orders] == [("start", "test"), ("stop", "test")]


def test_a_drill_goes_on_the_real_topic_and_runs_the_command(tmp_path, mosquitto, subscriber):
    command = json.dumps(appending_command(tmp_path / "alerts"))
    flags = "--role", "locate", "--http", ":0", "--mqtt", f"127.0.0.1:{mosquitto}"
    flags += "--set", "alert.0.name=r", "--set", f"alert.0.command={command}"
    assert findings(*flags, "--send-test", "--drill")[0] == 0
    published = subscriber.expect("alert", topic="onsetd/v1/alert/r")
    for sent in (published, json.loads((tmp_path / "alerts").read_text())):
        assert (sent["test"], sent["drill"], sent["reason"][:5]) == (True, True, "TEST:")


def test_a_bad_address_is_a_problem_and_a_daemon_that_is_not_running_is_not():
    flags = "--role", "locate", "--http", ":0", "--set", f"mqtt.embedded_port={free_port()}"
    status, lines = findings(*flags, "--set", "alert.0.name=r", "--send-test")
    assert (status, "runs only with the daemon" in lines[-1]) == (0, True)
    status, lines = findings(*flags, "--set", "health.notify=hush")
    assert (status, lines[-1][:40]) == (1, "problem notify health.notify 1 is not an")
