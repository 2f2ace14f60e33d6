"""The live page only shows, only to this computer, and never holds the bench up."""

import http.client
import json
import logging
import socket
from contextlib import closing

import pytest

import fas
import faslab
import hil
from faslab.cli.watching import watching
from faslab.watch import server as server_module
from faslab.watch.board import Board
from faslab.watch.picture import picture
from faslab.watch.server import serving
from hil.observer import observed_by
from tests.served import SMALL


@pytest.fixture
def setup():
    return faslab.example_setup(SMALL)


def ask(server, method="GET", path="/picture.json", **headers):
    with closing(http.client.HTTPConnection(*server.server_address, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


def test_it_only_shows_its_own_page_to_this_computer(setup):
    with serving(Board("a title", "frames", setup)) as server:
        assert server.socket.getsockname()[0] == "127.0.0.1"
        assert json.loads(ask(server)[1])["title"] == "a title"
        assert ask(server, path="/", Host="localhost:9000")[0] == 200  # as through a tunnel
        assert ask(server, Host="lab.example")[0] == 403
        assert ask(server, path="/board.py")[0] == 404
        assert {ask(server, method)[0] for method in ("POST", "PUT", "DELETE")} == {501}


def test_the_bench_goes_on_while_one_page_is_silent_and_another_is_stuck(setup):
    board = Board("", "frames", setup)
    with serving(board) as server, socket.create_connection(server.server_address):
        with server._lock, observed_by(board):  # as while a picture is being made
            watched = faslab.run(setup, 2, keep=board.add_frame, progress=board.progress)
        shown = json.loads(ask(server)[1])
    polar_deg = [estimate.polar_deg[0] for estimate in faslab.run(setup, 2).estimates]
    assert [estimate.polar_deg[0] for estimate in watched.estimates] == polar_deg
    assert shown["trails"][0]["angles_deg"][0] == pytest.approx(polar_deg, abs=1e-6)


def test_many_requests_share_a_picture_but_the_end_is_shown_at_once(setup, monkeypatch):
    monkeypatch.setattr(server_module, "_MOST_BUSY", 1e-12)
    ticks = iter(range(100))
    monkeypatch.setattr(server_module.time, "thread_time", lambda: next(ticks))
    board = Board("", "frames", setup)
    with serving(board) as server:
        first = ask(server)
        board.progress(1, 1)
        assert ask(server) == first
        board.status = "finished"
        assert json.loads(ask(server)[1])["progress"]["done"] == 1


def test_a_stopped_move_is_not_shown_as_made(setup):
    board, ports = Board("", "frames", setup), setup.constraints()
    plan = faslab.design(setup).plan
    with observed_by(board), faslab.open_bench(setup) as bench:
        hil.move(bench.stages, ports, plan)
        assert picture(board)["ports"]["state"] == "arrived"
        with pytest.raises(faslab.InstrumentError):
            hil.move(bench.stages, ports, plan)  # the stages are no longer where it begins
    assert picture(board)["ports"]["state"] == "stopped"


def test_a_fault_and_a_drivers_warning_reach_the_board(setup):
    def work():
        logging.getLogger("hil.drivers").warning("Warning: %s", "it is hot")
        raise faslab.InstrumentError("It has stalled.")

    with pytest.raises(faslab.InstrumentError), watching(True, None, "run", "", setup) as board:
        work()
    shown = picture(board)
    assert (shown["status"], shown["message"]) == ("stopped", "It has stalled.")
    assert shown["warnings"] == [{"text": "it is hot", "count": 1}]


def test_a_board_does_not_grow():
    board = Board("", "", None)
    for number in range(1000):
        board.warn(str(number))
        with board.moving(fas.Plan([[0, 0]])):
            pass
    assert len(board.warnings) + len(board.moves) < 100
    assert "999" in board.warnings


def test_a_port_that_is_taken_is_refused_before_anything_runs(cli, setup_file, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = cli("run", setup_file, "--watch-port", port, "--out", tmp_path / "run")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert f"port {port}" in outcome.stderr
    assert not (tmp_path / "run").exists()
