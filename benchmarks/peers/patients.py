"""Patients' trees with their boundary data, and the errors of a run against a 3D simulation.

A case is a folder with the vessels, `inflow.flow`, `case.json` (the fluid, and each cap's center
and Windkessel) and `caps_3d.csv` (the flow and the pressure on each cap over a cycle).
"""

import json
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

import himod_rbnics as hm


class Cycle(NamedTuple):
    """The pressures (caps, times), the inlet's first, and the flows (outlets, times)."""

    times: np.ndarray
    pressures: np.ndarray
    flows: np.ndarray

    @property
    def drops(self):
        return self.pressures[0] - self.pressures[1:]

    def at(self, times, period):
        def resampled(rows):
            return np.array([np.interp(times, self.times, row, period=period) for row in rows])

        return Cycle(times, resampled(self.pressures), resampled(self.flows))


class Patient:
    def __init__(self, folder):
        self.folder, self.case = folder, json.loads((folder / "case.json").read_text())
        self.period, self.caps = self.case["period"], list(self.case["caps"])[1:]
        self.wave = hm.Waveform.from_file(folder / "inflow.flow")

    @cached_property
    def tree(self):
        return hm.Tree.from_file(self.folder, quiet=True)

    @cached_property
    def outlets(self):
        """The name in the tree of each cap: that of the outlet with the nearest end."""
        tubes = [self.tree.tubes[name] for name in self.tree.outlets]
        ends = np.array([tube.center_at(tube.length) for tube in tubes])
        centers = np.array([self.case["caps"][cap]["center"] for cap in self.caps])
        nearest = np.linalg.norm(centers[:, None] - ends, axis=2).argmin(axis=1)
        assert sorted(nearest) == list(range(len(ends)))
        return [self.tree.outlets[k] for k in nearest]

    @cached_property
    def windkessels(self):
        """The proximal resistance, the capacitance and the distal resistance of each outlet."""
        values = [[self.case["caps"][cap][key] for key in ("Rp", "C", "Rd")] for cap in self.caps]
        return dict(zip(self.outlets, values, strict=True))

    def flow_class(self):
        patient = self

        class Pulse(hm.VesselFlow):
            density, viscosity = patient.case["density"], patient.case["viscosity"]
            inflow_profile = patient.case["inflow_profile"]["type"]

            def inflow(self, mu):
                return -patient.wave(self.t)

            def outlets(self, mu):
                return {name: hm.Windkessel(*x) for name, x in patient.windkessels.items()}

        return Pulse

    def cycle_of(self, run):
        """The last cycle of a truth's or a model's run."""
        last = run.times > run.times[-1] - self.period * (1 - 1e-9)
        pressures = [run.outputs[f"pressure_{name}"][last] for name in ("inlet", *self.outlets)]
        flows = [run.outputs[f"flow_{name}"][last] for name in self.outlets]
        return Cycle(run.times[last], np.array(pressures), np.array(flows))

    def errors(self, cycle):
        """Those of the pressures, of the flows and of the drops.

        The first two are means over time and caps, relative to the mean pressure and to the range
        of the flow. The third is the relative L2 error of all drops from the inlet to an outlet.
        """
        table = np.genfromtxt(
            self.folder / "caps_3d.csv", delimiter=",", names=True, deletechars=""
        )
        pressures = np.array([table[f"P:{cap}"] for cap in ("inflow", *self.caps)])
        full = Cycle(table["t"], pressures, np.array([table[f"Q:{cap}"] for cap in self.caps]))
        found = cycle.at(full.times, self.period)
        return (
            np.mean(abs(found.pressures - full.pressures).mean(1) / full.pressures.mean(1)),
            np.mean(abs(found.flows - full.flows).mean(1) / np.ptp(full.flows, axis=1)),
            np.linalg.norm(found.drops - full.drops) / np.linalg.norm(full.drops),
        )

    def lumped(self, **settings):
        """The last cycle of svZeroDSolver on the case's `svzerod.json`, and its CPU seconds."""
        import svzerod

        model = json.loads((self.folder / "svzerod.json").read_text())
        model["simulation_parameters"] |= settings
        start = time.process_time()
        solver = svzerod.Solver(model)
        solver.run()
        seconds = time.process_time() - start
        conditions = {each["bc_name"]: each["bc_values"] for each in model["boundary_conditions"]}
        inlet, outlets = "", {}
        for vessel in model["vessels"]:
            ends = vessel.get("boundary_conditions", {})
            if "inlet" in ends:
                inlet = f"{ends['inlet']}:{vessel['vessel_name']}"
            if "outlet" in ends:
                outlets[f"{vessel['vessel_name']}:{ends['outlet']}"] = conditions[ends["outlet"]]
        # The file has no names of caps, but it has their resistances.
        resistances = [self.case["caps"][cap]["Rp"] for cap in self.caps]
        names = [min(outlets, key=lambda name: abs(outlets[name]["Rp"] - r)) for r in resistances]
        pressures = [solver.get_single_result(f"pressure:{name}") for name in (inlet, *names)]
        flows = [solver.get_single_result(f"flow:{name}") for name in names]
        times = np.linspace(0, self.period, len(flows[0]))
        return Cycle(times[1:], np.array(pressures)[:, 1:], np.array(flows)[:, 1:]), seconds
