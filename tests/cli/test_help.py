import pytest

from tests.command import pineal


@pytest.mark.parametrize("group", [(), ("measure",), ("radio",)])
def test_no_command_has_its_summary_cut_short(group):
    summaries = pineal(*group, "--help").stdout.partition("Commands:")[2].strip().splitlines()
    assert summaries
    assert [line for line in summaries if line.endswith("...")] == []


def test_the_services_help_names_its_own_default_source():
    assert "ads1299 (the default)" in pineal("serve", "--help").stdout


def test_fast_is_offered_only_where_it_can_work():
    offered = [name for name in ("run", "demo", "receive") if "--fast" in pineal(name, "--help").stdout]
    assert offered == ["run", "demo"]
