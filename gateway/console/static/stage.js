// A drawing surface with zoom and pan, by mouse, touch and keyboard.
//
// It shows a scene: { node, width, height, unitsPerMm, lanes, focus }, where `focus` is the part to show
// first, if not all. A tool may take over pointers and keys with press(point), drag(point), release(),
// key(event), and draws at screen size through draw().

import { clamp, svg } from "./dom.js";

const CSS_PX_PER_MM = 96 / 25.4;
const ZOOM_STEP = 1.4;
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Stage {
  scene = null;
  tool = null;
  /** The point of the scene in the middle of the frame, and screen pixels to a unit. */
  view = { x: 0, y: 0, scale: 1 };
  onMove = () => {};
  #drawn = null;
  #fitted = true;
  #showsAll = false;
  #wasClicked = false;
  #world = svg("g");
  #front = svg("g");
  #pointers = new Map();
  #toolHasPointer = false;

  constructor(element) {
    this.element = element;
    element.append(this.#world, this.#front);
    element.addEventListener("pointerdown", (event) => this.#press(event));
    element.addEventListener("pointermove", (event) => this.#drag(event));
    element.addEventListener("lostpointercapture", (event) => this.#release(event));
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.#key(event));
    element.addEventListener("contextmenu", (event) => event.preventDefault());
    new ResizeObserver(() => (this.#fitted ? this.fit() : this.#place())).observe(element);
  }

  show(scene) {
    const alike =
      this.scene && scene && this.scene.width === scene.width && this.scene.height === scene.height;
    this.scene = scene;
    this.#world.replaceChildren(...(scene ? [scene.node] : []));
    if (alike) this.#place();
    else this.fit();
  }

  /** `tool` is drawn, and `inHand` takes the input. */
  use(tool, inHand = tool) {
    [this.#drawn, this.tool] = [tool, inHand];
    this.element.classList.toggle("aiming", Boolean(tool) && inHand === tool);
    this.redraw();
  }

  redraw() {
    this.#front.replaceChildren(...((this.scene && this.#drawn?.draw()) || []));
  }

  fit() {
    this.#fitted = true;
    if (this.scene) {
      const { x, y, width, height } = this.#framed();
      this.view = { x: x + width / 2, y: y + height / 2, scale: this.#fitScale() };
    }
    this.#place();
  }

  /** Takes over another stage's view without telling anyone. */
  follow(other) {
    this.view = { ...other.view };
    this.#fitted = other.#fitted;
    this.#place();
  }

  zoom(how) {
    if (!this.scene) return;
    const actual = CSS_PX_PER_MM / (this.scene.unitsPerMm ?? CSS_PX_PER_MM) / this.view.scale;
    if (how === "fit" && this.#fitted) this.#showsAll = !this.#showsAll;
    if (how === "fit") this.fit();
    else this.#zoomAbout(this.view, { in: ZOOM_STEP, out: 1 / ZOOM_STEP, actual }[how]);
    this.onMove();
  }

  /** Pans to a point that has left the frame. */
  reveal(point) {
    const { x, y } = this.toScreen(point);
    if (x < 0 || y < 0 || x > this.element.clientWidth || y > this.element.clientHeight) {
      this.#moveTo({ x: point.x, y: point.y, scale: this.view.scale });
    }
  }

  toScreen({ x, y }) {
    const { view, element } = this;
    return {
      x: (x - view.x) * view.scale + element.clientWidth / 2,
      y: (y - view.y) * view.scale + element.clientHeight / 2,
    };
  }

  /** How far apart two points of the scene look, in pixels. */
  apart(first, second) {
    return Math.hypot(first.x - second.x, first.y - second.y) * this.view.scale;
  }

  #toScene({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.#world.getScreenCTM().inverse());
    return { x, y };
  }

  #framed() {
    const { focus, width, height } = this.scene;
    return focus && !this.#showsAll ? focus : { x: 0, y: 0, width, height };
  }

  #fitScale() {
    const [{ clientWidth, clientHeight }, { width, height }] = [this.element, this.#framed()];
    return Math.max(Math.min((clientWidth - 12) / width, (clientHeight - 12) / height), 0.001);
  }

  #place() {
    const { x, y } = this.toScreen({ x: 0, y: 0 });
    this.#world.setAttribute("transform", `translate(${x} ${y}) scale(${this.view.scale})`);
    this.redraw();
  }

  #moveTo({ x, y, scale }) {
    this.view = { x: clamp(x, 0, this.scene.width), y: clamp(y, 0, this.scene.height), scale };
    this.#fitted = false;
    this.#place();
    this.onMove();
  }

  #panBy(dx, dy) {
    const { x, y, scale } = this.view;
    this.#moveTo({ x: x - dx / scale, y: y - dy / scale, scale });
  }

  #zoomAbout(point, factor) {
    const { x, y, scale: before } = this.view;
    const scale = clamp(
      before * factor,
      this.#fitScale() / 3,
      Math.max(80 / (this.scene.unitsPerMm ?? 10), before),
    );
    this.#moveTo({
      x: point.x + ((x - point.x) * before) / scale,
      y: point.y + ((y - point.y) * before) / scale,
      scale,
    });
  }

  #press(event) {
    if (!this.scene) return;
    this.#wasClicked = true;
    this.element.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, event);
    if (this.#toolHasPointer) this.tool.abandon();
    const alone = this.#pointers.size === 1 && event.button === 0 && !event.shiftKey;
    const reachPx = event.pointerType === "touch" ? 24 : 10;
    this.#toolHasPointer = alone && Boolean(this.tool?.press(this.#toScene(event), reachPx));
    this.redraw();
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    this.#pointers.set(event.pointerId, event);
    if (this.#toolHasPointer) {
      const { x, y } = this.#toScene(event);
      this.tool.drag({ x: clamp(x, 0, this.scene.width), y: clamp(y, 0, this.scene.height) });
      return this.redraw();
    }
    const other = [...this.#pointers.values()].find((each) => each !== event);
    if (!other) return this.#panBy(event.clientX - before.clientX, event.clientY - before.clientY);
    const span = (finger) => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) || 1;
    const middle = {
      clientX: (event.clientX + other.clientX) / 2,
      clientY: (event.clientY + other.clientY) / 2,
    };
    this.#panBy((event.clientX - before.clientX) / 2, (event.clientY - before.clientY) / 2);
    this.#zoomAbout(this.#toScene(middle), span(event) / span(before));
  }

  #release(event) {
    this.#pointers.delete(event.pointerId);
    if (this.#toolHasPointer) this.tool.release();
    this.#toolHasPointer = false;
    this.redraw();
  }

  #wheel(event) {
    // Until the ECG has been clicked, the wheel scrolls the page as usual.
    if (!this.scene || !(event.ctrlKey || (this.#wasClicked && document.activeElement === this.element)))
      return;
    event.preventDefault();
    this.#zoomAbout(
      this.#toScene(event),
      Math.exp(-clamp(event.deltaY * (event.deltaMode ? 30 : 1), -120, 120) / 400),
    );
  }

  #key(event) {
    if (!this.scene || event.ctrlKey || event.metaKey || event.altKey) return;
    const zoom = { "+": "in", "=": "in", "-": "out", 0: "fit", 9: "actual" }[event.key];
    if (this.tool?.key(event)) this.redraw();
    else if (zoom) this.zoom(zoom);
    else if (event.key in ARROWS) this.#panBy(...ARROWS[event.key].map((step) => -60 * step));
    else return;
    event.preventDefault();
  }
}

export function handle({ x, y }, active = false) {
  return svg("circle", { class: active ? "handle active" : "handle", cx: x, cy: y, r: 5 });
}

/** A label of screen size. */
export function tag(text, x, y, centred = false) {
  const width = 12 + 6.5 * text.length;
  const label = svg("text", { x: width / 2, y: 14, "text-anchor": "middle" }, text);
  const transform = `translate(${centred ? Math.max(x - width / 2, 0) : x} ${y})`;
  return svg("g", { class: "tag", transform }, svg("rect", { width, height: 20, rx: 3 }), label);
}
