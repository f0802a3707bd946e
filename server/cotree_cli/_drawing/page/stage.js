// The canvas, its camera and its marks. A frame is drawn only when something has changed.

import { CSS2DObject, CSS2DRenderer, OrbitControls, THREE } from "./three.js";
import { Faces, Lines, screen } from "./layers.js";

// The surface comes laid flat, within a few units of the origin.
const FIRST_SIGHT = new THREE.Vector3(0, -0.62, 0.78);
const FIELD_OF_VIEW = 30,
  SCENE_RADIUS = 6;
// The share of the canvas that is filled by the whole, and by a handle's loop.
const WHOLE_SHARE = 0.86,
  LOOP_SHARE = 0.22;
const SURFACE_COLOUR = 0xc3cad6,
  CAP_COLOUR = 0xff7a1a;

export class Stage {
  layers = {
    surface: new Faces(SURFACE_COLOUR),
    repaired: new Faces(SURFACE_COLOUR),
    caps: new Faces(CAP_COLOUR),
    tree: new Lines(1.2),
    cotree: new Lines(1.2),
    generators: new Lines(3, true),
    handles: new Lines(4, true),
  };
  #camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW);
  #scene = new THREE.Scene();
  #marks = new THREE.Group();
  #showsAll = true;
  #isFrameDue = false;
  #renderers;
  #controls;

  constructor(canvas, element) {
    const renderer = new THREE.WebGLRenderer({ canvas, antialias: true });
    renderer.setClearColor("white");
    this.#renderers = [renderer, new CSS2DRenderer({ element })];

    const lamp = new THREE.DirectionalLight("white", 2.1);
    lamp.position.set(-0.35, 0.5, 1);
    this.#camera.add(lamp, lamp.target);
    this.#camera.up.set(0, 0, 1);
    this.#camera.position.copy(FIRST_SIGHT);
    const daylight = new THREE.AmbientLight("white", 1.1);
    this.#scene.add(this.#camera, daylight, this.#marks, ...Object.values(this.layers));

    this.#controls = new OrbitControls(this.#camera, canvas);
    this.#controls.zoomToCursor = true;
    this.#controls.addEventListener("start", () => (this.#showsAll = false));
    this.#controls.addEventListener("change", () => this.redraw());
    canvas.addEventListener("webglcontextrestored", () => this.redraw());
    new ResizeObserver(() => this.#resize(canvas.parentElement)).observe(canvas.parentElement);
  }

  #resize({ clientWidth, clientHeight }) {
    screen.set(clientWidth || 1, clientHeight || 1);
    this.#renderers[0].setPixelRatio(devicePixelRatio);
    for (const renderer of this.#renderers) renderer.setSize(screen.x, screen.y);
    this.#camera.aspect = screen.x / screen.y;
    if (this.#showsAll) this.showAll();
    this.#draw();
  }

  redraw() {
    if (!this.#isFrameDue) requestAnimationFrame(() => this.#draw());
    this.#isFrameDue = true;
  }

  #draw() {
    const camera = this.#camera;
    camera.near = this.#controls.getDistance() / 50;
    camera.far = camera.position.length() + SCENE_RADIUS;
    camera.updateProjectionMatrix();
    for (const renderer of this.#renderers) renderer.render(this.#scene, camera);
    this.#isFrameDue = false;
  }

  /** Pin each element to its point, in place of the marks so far. */
  mark(pinned) {
    this.#marks.clear();
    for (const [element, point] of pinned) {
      const mark = new CSS2DObject(element);
      mark.position.fromArray(point);
      this.#marks.add(mark);
    }
  }

  /** Come as near, from the present direction, as keeps every point in view. */
  showAll() {
    const turn = this.#camera.quaternion,
      toCamera = turn.clone().invert();
    const [across, up] = this.#slopes(WHOLE_SHARE);
    // Each side of the view is pushed in until it touches a point. This is where it meets z = 0.
    const sides = new THREE.Box3(),
      corner = new THREE.Vector3();
    for (const point of this.layers.surface.points()) {
      const { x, y, z } = point.applyQuaternion(toCamera);
      sides.max.max(corner.set(x + across * z, y + up * z, z));
      sides.min.min(corner.set(x - across * z, y - up * z, z));
    }
    const { min, max } = sides;
    const centre = corner.addVectors(min, max).divideScalar(2);
    const eye = Math.max((max.x - min.x) / across, (max.y - min.y) / up) / 2;
    if (eye > centre.z) this.#lookAt(centre.clone().applyQuaternion(turn), eye - centre.z);
    this.#showsAll = true;
  }

  zoomTo({ centre, radius }) {
    const distance = radius / Math.min(...this.#slopes(LOOP_SHARE));
    this.#lookAt(new THREE.Vector3(...centre), THREE.MathUtils.clamp(distance, 1e-3, SCENE_RADIUS));
    this.#showsAll = false;
  }

  #slopes(share) {
    const up = share * Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW / 2));
    return [up * this.#camera.aspect, up];
  }

  #lookAt(target, distance) {
    this.#camera.position.sub(this.#controls.target).setLength(distance).add(target);
    this.#controls.target.copy(target);
    this.#controls.update();
    this.redraw();
  }
}
