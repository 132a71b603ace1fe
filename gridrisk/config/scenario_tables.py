"""`scenarios=FILE`: the rows of a table as each scenario's settings."""

from pathlib import Path

from gridrisk.config import values
from gridrisk.config.settings import ASKED_KEYS, CELL_KEYS, Setting, Settings, normal_key
from gridrisk.errors import InputError
from gridrisk.inputs.readers.scenarios import read_scenarios
from gridrisk.inputs.tables.files import InputFile
from gridrisk.parameters import ParameterError

_TOP_KEYS = [key for key in CELL_KEYS if key not in ASKED_KEYS]


def table_scenarios(source: Setting, most: int) -> tuple[dict[str, Settings], list[str]]:
    """The scenarios in the file or DataFrame that a setting gives, and the notes on it."""
    given, folder = source.value, source.folder
    if isinstance(given, list):
        raise ParameterError("scenarios", "takes one table. To pick some scenarios, write scenario=a,b.")
    if isinstance(given, str):
        given = folder / Path(given).expanduser()
        folder = given.parent
    try:
        table = read_scenarios(InputFile.load(given), most)
    except InputError as error:
        raise ParameterError("scenarios", str(error)) from None
    for key, place in table.keys.items():
        if normal_key(key).partition(".")[0] not in _TOP_KEYS:
            raise InputError(
                f"{place}: {key!r} is no key that a scenario can set. Those begin with "
                f"{', '.join(_TOP_KEYS[:-1])} or {_TOP_KEYS[-1]}, as in model.stress.pd_multiplier."
            )
    found: dict[str, Settings] = {name: {} for name in table.rows}
    for name, entries in table.rows.items():
        for key, text, number, place in entries:
            value = values.scalar(text) if number is None else number
            typed_as = text if values.is_number(value) else None
            found[name][normal_key(key)] = Setting(value, folder, place, typed_as=typed_as, is_in_table=True)
    return found, table.notes
