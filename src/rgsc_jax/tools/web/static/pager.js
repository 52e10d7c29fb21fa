// The Previous and Next buttons under a gallery.

import { html, refill } from "./dom.js";

export function drawPager(holder, { page, pages }, turnTo) {
  const button = (label, to) =>
    html("button", { click: () => turnTo(to), ...((to < 0 || to >= pages) && { disabled: "" }) }, label);
  refill(holder, button("Previous", page - 1), `Page ${page + 1} of ${pages}`, button("Next", page + 1));
  holder.hidden = pages === 1;
}
