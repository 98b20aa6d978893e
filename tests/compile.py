"""Compiles the usual kernels once, so that the tests' workers do not each do it at the same time."""

from appliance.config.load import load_config
from appliance.runtime.service.kernels import compile_sensors, compile_simulation
from appliance.runtime.service.settings import compile_kernels
from appliance.sensors.catalog import FRONT_ENDS

if __name__ == "__main__":
    compile_kernels(load_config())
    compile_sensors()
    for name in FRONT_ENDS:
        compile_simulation(load_config(options={"run.sensor": name}))
