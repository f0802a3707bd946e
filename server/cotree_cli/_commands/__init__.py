"""The commands. To start quickly, they import numpy, gRPC and the kernels only when they run."""
