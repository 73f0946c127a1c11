"""Links from a list of stations, and routes in the settings file."""

import pytest

from connectors.cli.main import main
from connectors.formats.link_file import load_network
from streaming.settings import Settings
from tests.formats.logs import notices, opened, read, refusal, saved

LOG = "time,station,lane\n1,A,1\n2.5,B,1\n2.7,B,2\n3,C,1\n"
LINKS = '[links.a]\narrivals = "A"\ndepartures = "B"\nlength = "1km"\n[links.b]\narrivals = "B"\ndepartures = "C"\n'


def test_the_length_of_a_list_of_stations_is_the_routes(tmp_path):
    settings = saved(tmp_path, '[links.B-C]\nlength = "300m"\n', "links.toml")
    with opened(saved(tmp_path, LOG), "--stations", "A, B,C", "--settings", settings) as log:
        assert log.routes == {"A-C": ("A-B", "B-C")}
        overrides = log.overrides(Settings(length=900, free_flow=30, every=60))
    terms = {link: (own.length, own.free_flow, own.every) for link, own in overrides.items()}
    assert terms == {"A-B": (None, None, 60), "B-C": (300, None, 60)}


def test_two_stations_are_a_link_with_the_given_length(tmp_path):
    with opened(saved(tmp_path, LOG), "--stations", "A/*,B/*") as log:
        assert (log.routes, log.overrides(Settings(length=900))) == ({}, {})
    assert {each.link for each in read(saved(tmp_path, LOG), "--stations", "A/*,B/*")} == {"A-B"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["A"], "two or more"), (["A,,B"], "two or more"), (["A,B,A"], "'A' more"), (["A,B", "--to", "C"], "either")],
)
def test_a_bad_list_of_stations(tmp_path, words, cause):
    assert cause in refusal(saved(tmp_path, LOG), "--stations", *words)


def test_routes_of_the_settings_file(tmp_path):
    settings = saved(tmp_path, LINKS + '[routes.north]\nlinks = ["a", "b"]\nlength = "2 mi"\n', "links.toml")
    network = load_network(settings)
    assert (network.routes, network.lengths) == ({"north": ("a", "b")}, {"a": 1000, "north": 3218.688})
    with opened(saved(tmp_path, LOG), "--settings", settings) as log:
        assert log.routes == network.routes


def test_a_route_may_list_links_that_the_log_names(tmp_path):
    settings = saved(tmp_path, '[routes.r]\nlinks = ["x", "y"]\n', "links.toml")
    assert "'y'" in notices(saved(tmp_path, "time,kind,link\n1,in,x\n"), "--settings", settings)["links_absent"]


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ('[routes.r]\nlinks = ["a", "c"]', "unknown link 'c'"),
        ('[routes.r]\nlinks = ["a", "a"]', "'a' more than once"),
        ("[routes.r]", "needs its links"),
        ('[routes.a]\nlinks = ["b"]', "both a route and a link"),
        ('[routes.r]\nlinks = ["a"]\nlength = -3', "route 'r'"),
        ('[routes.r]\nlink = ["a"]', "did you mean 'links'"),
    ],
)
def test_a_bad_route(tmp_path, route, cause):
    assert cause in refusal(saved(tmp_path, LOG), "--settings", saved(tmp_path, LINKS + route, "links.toml"))


def test_inspect_writes_the_stations_as_links_and_a_route(tmp_path, capsys):
    path = saved(tmp_path, LOG)
    assert main(["inspect", str(path), "--stations", "A,B,C"]) == 0
    settings = saved(tmp_path, capsys.readouterr().out, "links.toml")
    assert load_network(settings).routes == {"A-C": ("A-B", "B-C")}
    assert read(path, "--settings", settings) == read(path, "--stations", "A,B,C")
