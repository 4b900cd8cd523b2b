import logging
import signal
import socketserver
import threading

import pytest

import fewpass
from fewpass.errors import InfrastructureError, InputError
from fewpass.state.store import run_key
from tests.support.cluster import free_port, redis_process, reserved_port
from tests.support.commands import fewpass as command
from tests.support.graphs import maximum_size
from tests.support.interruptions import BeforePass, match_observed, skewed_edges, write_parts
from tests.support.tls import tls_in_front_of

EDGES = skewed_edges()
SECRET = "s3cr3t-w0rd"

#: The rule that docs/operations.md gives.
LEAST_RIGHTS = (
    "on ~fewpass:* &fewpass:* +@hash +@connection -@dangerous +info +eval +evalsha +script|load "
    "+time +exists +expire +ttl +unlink +scan +subscribe +pubsub|numsub"
)


@pytest.fixture
def graph(tmp_path):
    return write_parts(tmp_path / "edges", EDGES)


def fail_then_finish(graph, url, fault, message, mend=lambda: None):
    """Strike before pass 3. Returns the pass that the same command then resumes from."""
    options = {"redis": url, "run_id": "nightly", "edges_per_vertex": 2}
    with pytest.raises(InfrastructureError, match=message):
        match_observed(graph, BeforePass(3, fault), **options)
    mend()
    result = fewpass.match(graph, **options)
    assert result.optimal and result.matching_size == maximum_size(EDGES)
    return result.report["resumed_from_pass"]


@pytest.mark.parametrize(("persistent", "resumed_from"), [("yes", 2), ("no", 0)])
def test_a_restart(graph, persistent, resumed_from):
    with redis_process("--appendonly", persistent) as redis:

        def restart():
            redis.kill()
            redis.start()

        assert fail_then_finish(graph, redis.url, restart, "it restarted") == resumed_from
        assert redis.admin.dbsize() == 0


def test_a_short_stall_is_waited_out(graph):
    with redis_process() as redis:
        pausing = BeforePass(2, lambda: redis.admin.client_pause(500))
        assert match_observed(graph, pausing, redis=redis.url, edges_per_vertex=2).optimal


def test_a_long_stall(graph, monkeypatch):
    with redis_process() as redis:

        def freeze():
            redis.process.send_signal(signal.SIGSTOP)

        def thaw():
            redis.process.send_signal(signal.SIGCONT)
            monkeypatch.undo()

        monkeypatch.setattr("fewpass.state.connection.REPLY_TIMEOUT_SECONDS", 3)
        assert fail_then_finish(graph, redis.url, freeze, "Timeout", thaw) == 2


def test_an_eviction(graph):
    with redis_process("--maxmemory-policy", "allkeys-lru") as redis:

        def squeeze():
            redis.admin.config_set("maxmemory", 1)
            assert not redis.admin.exists(run_key("nightly"))
            redis.admin.config_set("maxmemory", 0)

        assert fail_then_finish(graph, redis.url, squeeze, "evicted") == 0


def test_running_out_of_memory(graph):
    with redis_process() as redis:
        fill, free = (lambda n=n: redis.admin.config_set("maxmemory", n) for n in (1, 0))
        assert fail_then_finish(graph, redis.url, fill, "Raise its maxmemory", free) == 2


def test_dropped_connections_are_opened_again(graph):
    with redis_process() as redis:
        dropping = BeforePass(2, lambda: redis.admin.client_kill_filter(_type="normal"))
        assert match_observed(graph, dropping, redis=redis.url, edges_per_vertex=2).optimal


def test_cluster_mode_is_refused(graph):
    with (
        redis_process("--cluster-enabled", "yes", "--cluster-port", free_port()) as redis,
        pytest.raises(InputError, match="cluster mode"),
    ):
        fewpass.match(graph, redis=redis.url)


def test_a_user_with_the_least_rights_over_tls(graph, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with redis_process(password="other") as redis, tls_in_front_of(redis.port, tmp_path) as tls:
        redis.admin.execute_command("ACL SETUSER matcher", f">{SECRET}/@", *LEAST_RIGHTS.split())
        url = f"rediss://matcher:{SECRET}%2F%40@127.0.0.1:{tls.port}/2"
        with pytest.raises(InfrastructureError, match="certificate verify failed") as refusal:
            fewpass.match(graph, redis=url)
        url += f"?ssl_ca_certs={tls.certificate}"
        result = fewpass.match(graph, redis=url, edges_per_vertex=2)
        assert "no runs" in command("runs", "list", "--redis", url).stdout
        assert redis.admin.acl_log() == []
        assert "db2" not in redis.admin.info("keyspace")
    assert result.optimal
    assert SECRET not in f"{result!r} {result.report} {refusal.value!r} {caplog.text}"


def test_no_error_shows_the_password(graph):
    with redis_process(password="other") as redis, reserved_port() as closed:
        redis.admin.execute_command("ACL SETUSER limited on", f">{SECRET}", "+@all", "-info")
        here = f"127.0.0.1:{redis.port}"
        cases = {
            f"redis://:{SECRET}@{here}": "Check the user and password",
            f"redis://{here}?password={SECRET}": "Check the user and password",
            f"redis://{here}": "Check the user and password",
            f"redis://limited:{SECRET}@{here}": "rights",
            f"redis://:{SECRET}@127.0.0.1:{closed}": "Check that it is running",
            f"unix://:{SECRET}@{graph}/none.sock": "Check that it is running",
            f"redis://{here}/{SECRET}@{here}": "Percent-encode",
            f"redis://{here}?{SECRET}@{here}": "Percent-encode",
            f"redis://{here}?{SECRET}=1": "unknown",
            f"{SECRET}@{here}": "must look like",
        }
        for url, remedy in cases.items():
            with pytest.raises(fewpass.FewpassError, match=remedy) as refusal:
                fewpass.match(graph, redis=url)
            assert SECRET not in str(refusal.value)
            assert refusal.value.__cause__ is None


@pytest.mark.parametrize("answer", [b"$19\r\nredis_version:7.0\r\n\r\n", b":1\r\n", b"$-1\r\n"])
def test_a_server_that_would_hide_a_restart_is_refused(graph, answer):
    class Stranger(socketserver.StreamRequestHandler):
        def handle(self):
            for head in self.rfile:
                words = [self.rfile.readline() for _ in range(2 * int(head[1:]))]
                self.wfile.write(answer if words[1] == b"INFO\r\n" else b"+OK\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Stranger) as stranger:
        threading.Thread(target=stranger.handle_request, daemon=True).start()
        with pytest.raises(InputError, match="no run_id"):
            fewpass.match(graph, redis=f"redis://127.0.0.1:{stranger.server_address[1]}")
