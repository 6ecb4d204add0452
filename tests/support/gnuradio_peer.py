"""A GNU Radio flowgraph for the tests, run by Debian's Python in their scratch folder.

It reads the addresses of some senders from one line of JSON, passes what each sends to a ZeroMQ sink of its own, and
prints those sinks' addresses. It also copies two raw files. It ends when its standard input does.
"""

import json
import sys

from gnuradio import blocks, gr, zeromq

ANY_PORT = "tcp://127.0.0.1:*"

files = gr.top_block()
for name, size in (("cf32", gr.sizeof_gr_complex), ("f32", gr.sizeof_float)):
    files.connect(blocks.file_source(size, f"ours.{name}"), blocks.file_sink(size, f"copied.{name}"))
# These two show that both sides mean the same numbers, and do not just pass the same bytes.
files.connect(blocks.vector_source_c([1 + 2j, -0.5j]), blocks.file_sink(gr.sizeof_gr_complex, "theirs.cfile"))
files.connect(
    blocks.file_source(gr.sizeof_gr_complex, "ours.cf32"),
    blocks.complex_to_imag(),
    blocks.file_sink(gr.sizeof_float, "imaginary.f32"),
)
files.run()
del files  # A file sink writes its last samples when it is destroyed.

graph, addresses = gr.top_block(), {}
for name, link in json.loads(sys.stdin.readline()).items():
    size, width = link["size"], link["width"]
    if link["pattern"] == "push":
        source = zeromq.pull_source(size, width, link["address"], 10, False, -1)
        sink = zeromq.push_sink(size, width, ANY_PORT, 10, name == "tagged", -1)
    else:
        source = zeromq.sub_source(size, width, link["address"], 10, False, -1, link["key"])
        sink = zeromq.pub_sink(size, width, ANY_PORT, 10, False, -1, link["key"])
    graph.connect(source, sink)
    addresses[name] = sink.last_endpoint()
graph.start()
print(json.dumps(addresses), flush=True)
sys.stdin.read()
graph.stop()
graph.wait()
