"""The Python side of one run. It owns all the memory, feeds instants to the kernel and collects the rows."""
