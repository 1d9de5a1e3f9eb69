"""A configuration as a program gives it: a path or a dictionary, with ObsPy inventories in memory."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from msgspec.structs import replace

from rt6c.core.errors import Rt6cError
from rt6c.station.config import Config
from rt6c.station.draft import Wishes, draft_config
from rt6c.station.inventory import Inventory, inventory_of, read_inventories
from rt6c.station.load import load_config, parse_config

Configuration: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""Or an ObsPy `Inventory`."""


def open_configuration(config: Configuration, inventory: Any = None) -> tuple[Config, dict[str, Inventory]]:
    """Also gives each station's metadata, by its id. An ObsPy `inventory` replaces those that `config` names."""
    given: dict[Path, Inventory] = {}
    names: dict[int, Path] = {}

    def named(value: Any) -> Any:
        """The same, with a name in place of each inventory."""
        if _is_inventory(value):
            if id(value) not in names:
                names[id(value)] = Path(f"the Inventory{f' no. {len(names) + 1}' if names else ''}")
                given[names[id(value)]] = inventory_of(value)
            return names[id(value)]
        if isinstance(value, Mapping):
            return {key: named(item) for key, item in value.items()}
        return [named(item) for item in value] if isinstance(value, list | tuple) else value

    if _is_inventory(config):
        name = named(config)
        config = tomllib.loads(draft_config(given[name], str(name), [str(name)], Wishes(displacement=True)))
    if not isinstance(config, Mapping | str | os.PathLike):
        raise Rt6cError(f"the configuration is a {type(config).__name__}: give a path, a dictionary or an Inventory")
    settings = parse_config(named(config), Path()) if isinstance(config, Mapping) else load_config(config)
    if inventory is not None:
        if not _is_inventory(inventory):
            raise Rt6cError(f"inventory is a {type(inventory).__name__}: give what obspy.read_inventory returns")
        sources = (named(inventory),)
        settings = replace(settings, station=tuple(replace(each, inventory=sources) for each in settings.station))
    return settings, read_inventories(settings.station, given)


def _is_inventory(value: object) -> bool:
    return hasattr(value, "networks")
