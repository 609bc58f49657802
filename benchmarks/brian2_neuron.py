"""brian2_neuron.py FOLDER NEURONS T_END H: the neuron in Brian2's C++ standalone mode.

It runs in an environment of its own, and prints the seconds of the simulation alone.
"""

import json
import sys

import brian2
import numpy as np

folder, neurons, t_end, h = sys.argv[1], int(sys.argv[2]), *map(float, sys.argv[3:])
brian2.set_device("cpp_standalone", directory=folder)
brian2.seed(1)
brian2.defaultclock.dt = h * brian2.second
equation = "dv/dt = (1.2 - v) / second + 0.3 * xi / second**0.5 : 1"
group = brian2.NeuronGroup(neurons, equation, threshold="v > 1", reset="v = 0", method="euler")
monitor = brian2.SpikeMonitor(group)
brian2.run(t_end * brian2.second)
hundredths = [float(times[99]) for times in monitor.spike_trains().values()]
print(json.dumps({"seconds": brian2.device._last_run_time, "interval": np.mean(hundredths) / 100}))
