// The pictures of the file that is on the desk. They are fetched once, and forgotten with the file.

import { get, picture } from "./api.js";

const PAGES_KEPT = 4;

let fileId;
let thumbnails;
const pages = new Map();

function turnTo(id) {
  if (id !== fileId) forgetPictures();
  fileId = id;
}

export function forgetPictures() {
  thumbnails?.then((urls) => urls.forEach(URL.revokeObjectURL)).catch(() => {});
  thumbnails = null;
  pages.clear();
}

function urlOf(base64) {
  const bytes = Uint8Array.from(atob(base64), (sign) => sign.charCodeAt(0));
  return URL.createObjectURL(new Blob([bytes], { type: "image/jpeg" }));
}

export async function showThumbnails(id, root) {
  turnTo(id);
  thumbnails ??= get(`/files/${id}/thumbnails`).then(
    (encoded) => new Map(Object.entries(encoded).map(([page, jpeg]) => [page, urlOf(jpeg)])),
  );
  const urls = await thumbnails;
  for (const image of root.querySelectorAll("img[data-page]"))
    if (urls.has(image.dataset.page)) image.src = urls.get(image.dataset.page);
}

export function pagePicture(id, number) {
  turnTo(id);
  if (!pages.has(number)) {
    if (pages.size === PAGES_KEPT) pages.delete(pages.keys().next().value);
    const image = picture(`/files/${id}/page.jpg?number=${number}`);
    image.then(({ src }) => URL.revokeObjectURL(src)).catch(() => pages.delete(number));
    pages.set(number, image);
  }
  return pages.get(number);
}
