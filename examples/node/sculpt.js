// Sends the whole mesh after each stroke, and prints its loops as points.
//
//     node sculpt.js [HOST:PORT]

import { randomUUID } from "node:crypto";
import { promisify } from "node:util";

import { run } from "./service.js";

/** Brings the map to a mesh of triangles, given as two flat arrays. */
async function sync(service, map, mesh) {
  const call = service.sync();
  call.write({ header: { map } });
  for (const [column, numbers] of Object.entries(mesh)) {
    for (let start = 0; start < numbers.length; start += 100_000) {
      call.write({ polygons: { [column]: numbers.slice(start, start + 100_000) } });
    }
  }
  call.end({ commit: {} });
  return (await call.toArray())[0];
}

/** Gives each loop as x, y and z of one point after another. */
async function loopsOf(service, map) {
  const loops = [];
  for await (const part of service.listGenerators({ map, positions: true })) {
    for (const { continued, positions } of part.loops) {
      loops.push(continued ? loops.pop().concat(positions) : positions);
    }
  }
  return loops;
}

/** A square frame: a ring of four triangular sections. */
function frame() {
  const corners = [[1, 1], [-1, 1], [-1, -1], [1, -1]];
  const positions = corners.flatMap(([x, y]) => [x, y, 0, 3 * x, 3 * y, 0, 2 * x, 2 * y, 1]);
  const vertices = [];
  for (let a = 0; a < 12; a++) {
    const b = a - (a % 3) + ((a + 1) % 3);
    vertices.push(a, (a + 3) % 12, b, b, (a + 3) % 12, (b + 3) % 12);
  }
  return { positions, vertices };
}

const STROKES = {
  start: () => {},
  "pull a corner": (mesh) => (mesh.positions[8] += 2),
  "cut the frame": (mesh) => mesh.vertices.splice(0, 18),
};

await run(async (service) => {
  const map = { name: `example/${randomUUID()}` };
  await new Promise((resolve, reject) => {
    const upload = service.createMap((error) => (error ? reject(error) : resolve()));
    upload.write({ header: map });
    upload.end({ commit: {} });
  });
  const mesh = frame();
  for (const [name, stroke] of Object.entries(STROKES)) {
    stroke(mesh);
    const { revision, summary } = await sync(service, map, mesh);
    console.log(`${name}: revision ${revision}, genus ${summary.eulerGenus / 2}`);
    for (const loop of await loopsOf(service, map)) {
      console.log(`  ${loop.join(" ").replace(/\S+ \S+ \S+/g, "($&)")}`);
    }
  }
  await promisify(service.deleteMap.bind(service))({ map });
});
