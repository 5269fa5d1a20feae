// A page in two sizes: whole, and enlarged where it names its patient. Pressing on the whole moves the lens.

import { clamp } from "./dom.js";

// As shares of the page's width, and of its length.
const NARROWEST = 0.12;
const LEAST_AT_FIRST = 0.4;
const ZOOM_STEP = 1.4;

function turned(image, degrees) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = degrees % 180 ? [image.height, image.width] : [image.width, image.height];
  const pen = canvas.getContext("2d");
  pen.translate(canvas.width / 2, canvas.height / 2);
  pen.rotate((degrees * Math.PI) / 180);
  pen.drawImage(image, -image.width / 2, -image.height / 2);
  return canvas;
}

/** Clears the canvas, and gives it one pixel for each of the screen's. */
function penFor(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.imageSmoothingQuality = "high";
  return pen;
}

export class Lens {
  #page;
  #middle;
  #width;

  constructor(root, image, { rotation_deg: degrees, header_box: box }) {
    this.lens = root.querySelector("#lens");
    this.whole = root.querySelector("#whole");
    this.#page = turned(image, degrees);
    this.#frame(box);
    new ResizeObserver(() => this.#draw()).observe(this.lens);
    for (const type of ["pointerdown", "pointermove"])
      this.whole.addEventListener(type, (event) => event.buttons && this.#moveTo(event));
    for (const button of root.querySelectorAll("[data-lens]"))
      button.addEventListener("click", () => this.#do(button.dataset.lens));
    this.#draw();
  }

  get #shape() {
    return this.lens.clientHeight / this.lens.clientWidth;
  }

  #frame([left, top, right, bottom]) {
    const { width, height } = this.#page;
    this.#middle = [((left + right) / 2) * width, ((top + bottom) / 2) * height];
    const needed = Math.max((right - left) * width, ((bottom - top) * height) / this.#shape);
    this.#width = clamp(needed, LEAST_AT_FIRST * Math.max(width, height), width);
  }

  #do(action) {
    if (action === "turn") {
      this.#page = turned(this.#page, 90);
      this.#frame([0, 0, 1, 0]);
    } else {
      const wanted = this.#width * (action === "in" ? 1 / ZOOM_STEP : ZOOM_STEP);
      this.#width = clamp(wanted, NARROWEST * this.#page.width, this.#page.width);
    }
    this.#draw();
  }

  /** The scale and the corner of the page within the smaller picture. */
  #placing() {
    const { width, height } = this.#page;
    const scale = Math.min(this.whole.width / width, this.whole.height / height);
    return [scale, (this.whole.width - scale * width) / 2, (this.whole.height - scale * height) / 2];
  }

  #moveTo({ offsetX, offsetY }) {
    const [scale, left, top] = this.#placing();
    this.#middle = [(offsetX * devicePixelRatio - left) / scale, (offsetY * devicePixelRatio - top) / scale];
    this.#draw();
  }

  #draw() {
    if (!this.lens.clientWidth) return;
    const page = this.#page;
    const [width, height] = [this.#width, this.#width * this.#shape];
    const x = clamp(this.#middle[0] - width / 2, 0, page.width - width);
    const y = clamp(this.#middle[1] - height / 2, 0, Math.max(page.height - height, 0));
    penFor(this.lens).drawImage(page, x, y, width, height, 0, 0, this.lens.width, this.lens.height);
    const pen = penFor(this.whole);
    const [scale, left, top] = this.#placing();
    pen.drawImage(page, left, top, scale * page.width, scale * page.height);
    pen.strokeStyle = "#14607a";
    pen.lineWidth = 2 * devicePixelRatio;
    pen.strokeRect(left + scale * x + 1, top + scale * y + 1, scale * width - 2, scale * height - 2);
  }
}
