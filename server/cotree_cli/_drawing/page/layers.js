// Pieces of triangles or of lines, each of which is replaced as a whole.

import { THREE } from "./three.js";

class Layer extends THREE.Group {
  pieces = new Map();

  /** A piece without rows is gone. */
  put(name, rows) {
    this.pieces.get(name)?.removeFromParent().geometry.dispose();
    this.pieces.delete(name);
    if (rows.length) {
      this.pieces.set(name, this.meshOf(rows));
      this.add(this.pieces.get(name));
    }
  }

  empty() {
    for (const name of this.pieces.keys()) this.put(name, []);
  }
}

export class Faces extends Layer {
  constructor(color) {
    super();
    // The offset lets lines on the surface win over it.
    const offset = { polygonOffset: true, polygonOffsetFactor: 3, polygonOffsetUnits: 3 };
    const look = { color, flatShading: true, side: THREE.DoubleSide, forceSinglePass: true };
    this.paint = new THREE.MeshLambertMaterial({ ...look, ...offset });
  }

  meshOf(rows) {
    const geometry = new THREE.BufferGeometry();
    geometry.setAttribute("position", new THREE.BufferAttribute(rows, 3));
    return new THREE.Mesh(geometry, this.paint);
  }

  set seeThrough(is) {
    if (is === this.paint.transparent) return;
    this.paint.setValues({ transparent: is, opacity: is ? 0.25 : 1, depthWrite: !is });
    this.paint.needsUpdate = true;
  }

  *points() {
    const point = new THREE.Vector3();
    for (const piece of this.pieces.values()) {
      const { array } = piece.geometry.attributes.position;
      for (let start = 0; start < array.length; start += 3) yield point.fromArray(array, start);
    }
  }
}

// WebGL's own lines are one pixel wide, so each segment is a rectangle on the screen.
const vertexShader = `
  attribute vec3 tail, head, colour;
  uniform vec2 screen;
  uniform float width;
  varying vec3 paint;
  void main() {
    vec4 a = projectionMatrix * modelViewMatrix * vec4(tail, 1);
    vec4 b = projectionMatrix * modelViewMatrix * vec4(head, 1);
    vec2 along = normalize((b.xy * a.w - a.xy * b.w) * screen);
    vec2 outward = 0.5 * position.x * along + position.y * vec2(-along.y, along.x);
    gl_Position = position.x < 0.0 ? a : b;
    gl_Position.xy += outward * width / screen * gl_Position.w;
    paint = colour;
  }`;
const fragmentShader = `
  uniform float opacity;
  varying vec3 paint;
  void main() { gl_FragColor = vec4(paint, opacity); }`;

/** The size of the canvas, which the stage keeps current. */
export const screen = new THREE.Vector2(1, 1);

function linePaint(width, opacity, options) {
  const uniforms = {
    screen: { value: screen },
    width: { value: width },
    opacity: { value: opacity },
  };
  return new THREE.ShaderMaterial({ vertexShader, fragmentShader, uniforms, ...options });
}

export class Lines extends Layer {
  /** With `showsHidden`, a line shows faintly where the surface hides it. */
  constructor(width, showsHidden) {
    super();
    this.paint = linePaint(width, 1);
    const behind = { transparent: true, depthWrite: false, depthFunc: THREE.GreaterDepth };
    this.hiddenPaint = showsHidden && linePaint(0.6 * width, 0.3, behind);
  }

  meshOf(rows) {
    const geometry = new THREE.InstancedBufferGeometry().setIndex([0, 1, 2, 0, 2, 3]);
    const corners = [-1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 1, 0];
    geometry.setAttribute("position", new THREE.Float32BufferAttribute(corners, 3));
    const segments = new THREE.InstancedInterleavedBuffer(rows, 9);
    ["tail", "head", "colour"].forEach((name, place) =>
      geometry.setAttribute(name, new THREE.InterleavedBufferAttribute(segments, 3, 3 * place)),
    );
    geometry.instanceCount = segments.count;
    const mesh = new THREE.Mesh(geometry, this.paint);
    if (this.hiddenPaint) mesh.add(new THREE.Mesh(geometry, this.hiddenPaint));
    mesh.traverse((each) => (each.frustumCulled = false));
    return mesh;
  }
}
