// Conveniences only: every page and form works without this file.
"use strict";

// Pointing at a node of the picture dims all that it has no dealings with.
for (const picture of document.querySelectorAll(".picture")) {
  const parts = [...picture.querySelectorAll("[data-nodes]")];
  const nodesOf = (part) => part.dataset.nodes.split(" ");
  picture.addEventListener("pointerover", (event) => {
    const chosen = event.target.closest(".node")?.dataset.nodes;
    const touching = parts.filter((part) => nodesOf(part).includes(chosen));
    const near = new Set(touching.flatMap(nodesOf));
    for (const part of parts) {
      const lit = !chosen || touching.includes(part) || near.has(part.dataset.nodes);
      part.classList.toggle("dim", !lit);
    }
  });
  picture.addEventListener("pointerleave", () => parts.forEach((part) => part.classList.remove("dim")));
}

// In the queue, j and k move between alerts and / searches.
document.addEventListener("keydown", (event) => {
  if (event.target.closest("input, select, textarea") || event.ctrlKey || event.metaKey || event.altKey) return;
  const links = [...document.querySelectorAll(".queue .title")];
  const step = { j: 1, k: -1 }[event.key];
  const target = step
    ? links[links.indexOf(document.activeElement) + step]
    : event.key === "/" && document.querySelector("input[type=search]");
  if (target) {
    event.preventDefault();
    target.focus();
  }
});

for (const button of document.querySelectorAll("[data-prints]")) {
  button.hidden = false;
  button.addEventListener("click", () => window.print());
}

// A trail that is wider than the page opens at the hop that was just widened, or else at its start.
for (const trail of document.querySelectorAll(".trail")) {
  (trail.querySelector(":target") ?? trail.querySelector(".node")).scrollIntoView({ block: "nearest", inline: "center" });
}

// While a monitor runs, the queue keeps itself fresh, but never moves under the pointer or the focus.
async function refresh() {
  try {
    if (document.hidden) return;
    const reply = await fetch(location.href);
    if (!reply.ok || reply.redirected) return;
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    for (const part of document.querySelectorAll("[data-refreshes]")) {
      const inUse = part.matches(":focus-within") || part.querySelector("a:hover, tbody:hover");
      if (!inUse) part.replaceChildren(...fresh.getElementById(part.id).childNodes);
    }
  } catch {
    document.getElementById("progress").textContent = "The monitor does not answer";
  } finally {
    setTimeout(refresh, 3000);
  }
}
if (document.querySelector(".live") && document.getElementById("queue")) setTimeout(refresh, 3000);
