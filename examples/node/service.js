// The stub of the service, from the .proto files alone, at the address on the command line.

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const schemas = protoLoader.loadSync("cotree/v1/map_service.proto", {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  longs: Number,
  enums: String,
  defaults: true,
  oneofs: true,
});
const { MapService } = grpc.loadPackageDefinition(schemas).cotree.v1;

/** Runs `main` with the stub, and reports its failure. */
export async function run(main) {
  const address = process.argv[2] ?? "127.0.0.1:7447";
  // The server knows by the socket that this is its own account, so no token is needed.
  const service = new MapService(address, grpc.credentials.createInsecure());
  try {
    await main(service);
  } catch (error) {
    console.error(`error: ${error.message}`);
    process.exitCode = 1;
  } finally {
    service.close();
  }
}
