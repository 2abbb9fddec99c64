"""Compensators and converters as plain elements, held as pandapower's power flow has them."""

import copy
import logging
from contextlib import suppress
from typing import Any

DEVICES = ("tcsc", "svc", "ssc", "vsc")
DC_TABLES = ("bus_dc", "line_dc", "source_dc", "load_dc")
log = logging.getLogger(__name__)


def replace_compensators(net: Any, options: dict[str, Any], source: str) -> None:
    """A series compensator becomes an impedance whose "key" is its own."""
    working = [name for name in DEVICES if name in net and net[name].in_service.any()]
    if working and (solved := _solved(net, options)):
        for name in working:
            for device in net[name][net[name].in_service.astype(bool)].itertuples():
                result = solved[f"res_{name}"].loc[device.Index]
                if name == "tcsc":
                    _add_impedance(net, device, result)
                else:
                    _add_source(net, device, result)
    elif working:
        log.warning(
            "The model of %s ignores the tables %s, with which pandapower finds no power flow.",
            source,
            ", ".join(working),
        )
    for name in filter(net.__contains__, (*DEVICES, *DC_TABLES)):
        net[name] = net[name].iloc[:0]


def _solved(net: Any, options: dict[str, Any]) -> Any:
    import pandapower

    for start in ("auto", "dc"):
        with suppress(Exception):  # pandapower raises all kinds
            pandapower.runpp(solved := copy.deepcopy(net), init=start, max_iteration=100, **options)
            return solved
    return None


def _add_impedance(net: Any, device: Any, result: Any) -> None:
    import pandapower

    reactance = result.x_ohm * net.sn_mva / net.bus.vn_kv[device.from_bus] ** 2
    if abs(reactance) > 0:  # else it is without supply
        ends = device.from_bus, device.to_bus
        index = pandapower.create_impedance(net, *ends, 0, reactance, net.sn_mva)
        net.impedance.loc[index, "key"] = f"tcsc:{device.Index}"


def _add_source(net: Any, device: Any, result: Any) -> None:
    """One that holds its bus's voltage goes on holding it."""
    import pandapower

    mode = getattr(device, "control_mode_ac", "vm_pu") if device.controllable else "q_mvar"
    power = -result.get("p_mw", 0.0)
    if not result.vm_pu > 0:
        return
    if mode == "slack":
        pandapower.create_ext_grid(net, device.bus, result.vm_pu, result.va_degree)
    elif mode == "vm_pu":
        pandapower.create_gen(net, device.bus, power, result.vm_pu)
    else:
        pandapower.create_sgen(net, device.bus, power, -result.q_mvar)
