"""A GNU Radio flowgraph with three channels, for a Python that has GNU Radio.

It prints its sinks' addresses. Each line on its input is then the step of phase between the
channels, in degrees, or "retune".
"""

import json
import sys

import numpy as np
import pmt
from gnuradio import analog, blocks, gr, zeromq

RATE_HZ = 50e3
CHANNELS = 3
ANY_PORT = "tcp://127.0.0.1:*"


def tagger(key, value, every):
    """Zeros that carry a tag."""
    return blocks.tags_strobe(gr.sizeof_gr_complex, value, every, pmt.intern(key))


graph = gr.top_block()
tuning = tagger("rx_freq", pmt.from_double(3.5e9), 1000)
values = [
    *map(pmt.to_pmt, [True, None, "text", -3, 2**40, 1.5, 2j, {"key": 1}, [1, "a"]]),
    pmt.from_uint64(7),
    pmt.cons(pmt.PMT_T, pmt.PMT_F),
    *(pmt.to_pmt(np.ones(3, kind)) for kind in "BbHhIifdFD"),
]
of_every_type = pmt.make_tuple(*(pmt.make_tuple(*values[start::3]) for start in range(3)))
source = blocks.add_cc()
graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.1, 1), (source, 0))
graph.connect(tuning, (source, 1))
graph.connect(tagger("remark", of_every_type, 700), (source, 2))
paced = blocks.throttle(gr.sizeof_gr_complex, RATE_HZ)
paced.set_max_noutput_items(500)
graph.connect(source, paced)

vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, CHANNELS)
turns = [blocks.multiply_const_cc(1) for _ in range(CHANNELS)]
for channel, turn in enumerate(turns):
    noisy = blocks.add_cc()
    graph.connect(paced, turn, noisy, (vectors, channel))
    graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.003, 2 + channel), (noisy, 1))

item = gr.sizeof_gr_complex, CHANNELS, ANY_PORT, 100
if sys.argv[1] == "pub":
    sinks = {
        "tags": zeromq.pub_sink(*item, True),
        "no tags": zeromq.pub_sink(*item, False),
        "key": zeromq.pub_sink(*item, True, -1, "array"),
    }
else:
    sinks = {"tags": getattr(zeromq, f"{sys.argv[1]}_sink")(*item, True)}
for sink in sinks.values():
    graph.connect(vectors, sink)
graph.start()
print(json.dumps({name: sink.last_endpoint() for name, sink in sinks.items()}), flush=True)

for line in sys.stdin:
    if line.strip() == "retune":
        tuning.set_value(pmt.from_double(2.4e9))
    else:
        for channel, turn in enumerate(turns):
            turn.set_k(complex(np.exp(1j * np.radians(float(line)) * channel)))
    print("done", flush=True)
graph.stop()
graph.wait()
