// Edits a map on one stream and follows its loops on another, from the .proto files alone.
//
//     node edit-and-watch.js [HOST:PORT]

import { randomUUID } from "node:crypto";
import { promisify } from "node:util";

import { Cutset } from "./cutset.js";
import { run } from "./service.js";

// A triangular prism of two storeys. Faces 0 and 1 are its ends.
const PRISM = `v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nv 1 0 1\nv 0 1 1\nv 0 0 2\nv 1 0 2\nv 0 1 2
f 1 3 2\nf 7 8 9\nf 1 2 5 4\nf 2 3 6 5\nf 3 1 4 6\nf 4 5 8 7\nf 5 6 9 8\nf 6 4 7 9\n`;

const BATCHES = [
  { updates: [{ addHandle: { firstFace: 0, secondFace: 1 } }] },
  // There is no such edge, so this batch is rejected, and the stream goes on.
  { updates: [{ setWeight: { edge: 0, weight: 2 } }, { delete: { edge: 999 } }] },
  { updates: [{ addCrossCap: { face: 2 } }] },
  { updates: [{ removeFace: { face: 4 } }, { removeFace: { face: 6 } }] },
];

function createMap(service, name, fileName, bytes) {
  return new Promise((resolve, reject) => {
    const upload = service.createMap((error, reply) => (error ? reject(error) : resolve(reply.map)));
    upload.write({ header: { name, readOptions: { fileName } } });
    for (let start = 0; start < bytes.length; start += 1 << 20) {
      upload.write({ file: bytes.subarray(start, start + (1 << 20)) });
    }
    upload.end({ commit: {} });
  });
}

/** Sends every batch without waiting, then reads the answers. Returns the last revision. */
async function edit(service, map, batches) {
  const stream = service.edit();
  for (const batch of batches) stream.write({ map, batch });
  stream.end();
  let revision = 0;
  for await (const { outcome, result, rejection } of stream) {
    if (outcome === "result") revision = result.revision;
    console.log(`editor: ${result ? `revision ${revision}` : `rejected: ${rejection.message}`}`);
  }
  return revision;
}

/** Yields the map's state after its snapshot, and after each revision. */
async function* watch(service, map) {
  const stream = service.watch();
  const topics = ["TOPIC_SUMMARY", "TOPIC_CUTSET"];
  stream.write({ subscriptionId: 1, subscribe: { map, topics } });
  const cutset = new Cutset();
  let parts = [];
  try {
    for await (const { kind, snapshot, changes, ended } of stream) {
      if (kind === "ended") throw new Error(ended.error.message);
      // A snapshot is the change from an empty map, so one routine applies both.
      for (const event of snapshot ? [snapshot] : (changes?.events ?? [])) {
        parts.push(event);
        if (event.more) continue;
        cutset.apply(parts.flatMap((part) => part.cutset ?? []));
        const { summary } = parts.find((part) => part.summary);
        parts = [];
        yield { revision: event.revision, summary, cutset };
      }
    }
  } finally {
    stream.on("error", () => {}).cancel();
  }
}

function show({ revision, summary, cutset }) {
  const sides = summary.orientable ? "orientable" : "non-orientable";
  console.log(`watcher: revision ${revision}: Euler genus ${summary.eulerGenus}, ${sides}`);
  for (const { name, vertices, oneSided } of cutset.changedLoops()) {
    console.log(`watcher:   ${name}: ${oneSided ? "one" : "two"}-sided loop ${vertices.join(" ")}`);
  }
  return revision;
}

async function main(service) {
  const name = `example/${randomUUID()}`;
  const { uid } = await createMap(service, name, "prism.obj", Buffer.from(PRISM));
  const map = { name, uid };
  const states = watch(service, map);
  try {
    let seen = show((await states.next()).value);
    const last = await edit(service, map, BATCHES);
    while (seen < last) seen = show((await states.next()).value);
  } finally {
    await states.return();
    await promisify(service.deleteMap.bind(service))({ map });
  }
}

await run(main);
