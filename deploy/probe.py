"""probe.py [NAME]: exit with 0 if the server in this container reports that health name SERVING.

Kubernetes' own gRPC probes speak no TLS. This reads the same variables as the server.
"""

import os
import sys
from pathlib import Path

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

address = "127.0.0.1:" + os.environ["COTREE_LISTEN"].rpartition(":")[2]
options = [("grpc.enable_http_proxy", 0)]
if "COTREE_TLS_CERT" in os.environ:
    files = "COTREE_PEER_CA", "COTREE_TLS_KEY", "COTREE_TLS_CERT"
    trust = grpc.ssl_channel_credentials(*(Path(os.environ[name]).read_bytes() for name in files))
    options.append(("grpc.ssl_target_name_override", os.environ["COTREE_PEER_NAME"]))
    channel = grpc.secure_channel(address, trust, options)
else:
    channel = grpc.insecure_channel(address, options)
answer = HealthStub(channel).Check(HealthCheckRequest(service="".join(sys.argv[1:])), timeout=3)
sys.exit(answer.status != answer.SERVING)
