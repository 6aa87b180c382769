"use strict";

// A table that is wider than the screen says so.
function showHints() {
  for (const table of document.querySelectorAll(".scrolls")) {
    table.previousElementSibling.hidden = table.scrollWidth <= table.clientWidth + 1;
  }
}
addEventListener("resize", showHints);
addEventListener("toggle", showHints, true);
showHints();

// Closed sections are printed too.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...folded, ...document.querySelectorAll("details:not([open])")];
  folded.forEach((section) => (section.open = true));
});
addEventListener("afterprint", () => folded.splice(0).forEach((section) => (section.open = false)));
