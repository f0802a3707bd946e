// Requests to `cotree view`. serving.py has the other side.

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

export async function get(path, numbers, signal) {
  const response = await fetch(`${path}?${new URLSearchParams(numbers)}`, { signal });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

/** Give the facts of an answer, with each of its pieces as `{layer, name, rows, facts}`. */
export async function ask(path, numbers, signal) {
  const buffer = await (await get(path, numbers, signal)).arrayBuffer();
  const floats = new Float32Array(buffer, 4, new DataView(buffer).getUint32(0, true));
  const text = new TextDecoder().decode(new Uint8Array(buffer, 4 + floats.byteLength));
  const answer = JSON.parse(text);
  let start = 0;
  answer.pieces = answer.pieces.map(([layer, name, size, facts]) => {
    // A copy, so that one lasting piece does not keep a whole answer in memory.
    const rows = floats.slice(start, (start += size));
    return { layer, name, rows, facts };
  });
  return answer;
}

export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));
