"use strict";
// Text from the page is only ever read and written as text, never as markup.

const PAGE_ROWS = 12;
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const make = (name, properties) => Object.assign(document.createElement(name), properties);
const tool = (textContent, onclick) =>
  make("button", { type: "button", className: "tool", textContent, onclick });

// Menus with one label in one section move together, so a group stays chosen across methods.
function linkMenus(select, apply) {
  select.addEventListener("apply", apply);
  select.addEventListener("change", () => {
    const label = select.getAttribute("aria-label");
    for (const other of all("select", select.closest("section"))) {
      if (other.getAttribute("aria-label") !== label) continue;
      const same = [...other.options].find((option) => option.value === select.value);
      if (!same) continue;
      if (other !== select) same.selected = true;
      other.dispatchEvent(new Event("apply"));
    }
  });
}

function setUpSwitch(root) {
  const select = root.querySelector("select");
  const panes = all(":scope > .option", root);
  linkMenus(select, () => panes.forEach((pane, i) => (pane.hidden = i !== select.selectedIndex)));
}

function setUpNetwork(root) {
  const share = root.querySelector("select.share");
  const slider = root.querySelector("input");
  const update = () => {
    const least = slider ? +((slider.value / 100) * slider.dataset.most).toPrecision(4) : 0;
    let count = 0;
    for (const edge of all(".edge", root)) {
      const chosen = share?.value ? +edge.dataset.share > +share.value : !edge.matches(".rare");
      const shown = chosen && !(+edge.dataset.weight < least);
      edge.setAttribute("display", shown ? "inline" : "none");
      count += shown;
    }
    root.querySelector(".count").textContent = `${count} edge${count === 1 ? "" : "s"}`;
    if (slider) root.querySelector("output").textContent = +least.toPrecision(3);
  };
  if (share) linkMenus(share, update);
  // A method's groups share one scale, and so one slider.
  slider?.addEventListener("apply", update);
  slider?.addEventListener("input", () => {
    for (const other of all("input[type=range]", root.closest(".switch") ?? root)) {
      if (other.dataset.most !== slider.dataset.most) continue;
      other.value = slider.value;
      other.dispatchEvent(new Event("apply"));
    }
  });
}

function sortRows(rows, column, numeric, sign) {
  const collator = new Intl.Collator("en", { numeric: true });
  const keyed = rows.map((row) => {
    const text = row.cells[column].textContent;
    return { row, absent: text === "n/a", key: numeric ? +text.replace("inf", "Infinity") : text };
  });
  const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
  keyed.sort((a, b) => a.absent - b.absent || sign * compare(a.key, b.key));
  return keyed.map(({ row }) => row);
}

function setUpTable(root) {
  const body = root.querySelector("tbody");
  const written = [...body.rows];
  let rows = written;
  let first = 0;
  let size = rows.length > PAGE_ROWS + 8 ? PAGE_ROWS : rows.length;
  const filter = make("input", { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" });
  const status = make("span");
  const back = tool("Previous", () => show(first - size));
  const next = tool("Next", () => show(first + size));
  const whole = tool("Show all", () => {
    size = size === PAGE_ROWS ? rows.length : PAGE_ROWS;
    whole.textContent = size === PAGE_ROWS ? "Show all" : "Show fewer";
    show(0);
  });

  function show(start) {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const has = (row, word) => [...row.cells].some((c) => c.textContent.toLowerCase().includes(word));
    const kept = rows.filter((row) => words.every((word) => has(row, word)));
    const page = kept.slice(start, start + size);
    first = start;
    body.replaceChildren(...page);
    for (const cell of all("td.t", body)) cell.classList.toggle("long", cell.textContent.length > 30);
    status.textContent = kept.length ? `${start + 1}–${start + page.length} of ${kept.length}` : "No rows";
    back.disabled = start === 0;
    next.disabled = start + size >= kept.length;
  }

  const heads = all("th", root);
  heads.forEach((head, column) => {
    head.onclick = () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows = sortRows(written, column, head.matches(".number"), sign);
      show(0);
    };
  });
  if (size < rows.length) {
    filter.oninput = () => show(0);
    root.appendChild(make("div", { className: "pager" })).append(filter, back, next, whole, status);
  }
  show(0);
}

// The file holds what is on the screen: edges under the thresholds are left out.
function saveFigure(drawing) {
  const copy = drawing.cloneNode(true);
  all('[display="none"]', copy).forEach((hidden) => hidden.remove());
  const file = new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" });
  const words = [document.querySelector("h1"), drawing.closest("section").querySelector("h2").firstChild]
    .map((node) => node.textContent);
  const choices = all("select.choice", drawing.closest("section"))
    .filter((select) => select.closest(".switch").contains(drawing))
    .map((select) => select.selectedOptions[0].text);
  const name = [...words, ...choices, drawing.getAttribute("aria-label").slice(0, 30)].join(" ");
  const download = `${name.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 120)}.svg`;
  const href = URL.createObjectURL(file);
  make("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

function setUpFinder(form) {
  const input = form.querySelector("input");
  let leaving;
  input.oninput = () => input.setCustomValidity("");
  input.onchange = form.onsubmit = (event) => {
    event.preventDefault();
    const wanted = `sub-${input.value.trim().replace(/^sub-/, "")}`;
    if (all("option", form).some((option) => option.value === wanted)) {
      // Enter fires both events, and a second navigation would abort the first.
      clearTimeout(leaving);
      leaving = setTimeout(() => (location.href = `${encodeURIComponent(wanted)}.html`));
    } else if (input.value) {
      input.setCustomValidity("No subject with a page has this label.");
      input.reportValidity();
    }
  };
}

function markSection() {
  const passed = all("section").filter((section) => section.getBoundingClientRect().top < 80);
  for (const link of all(".contents a")) {
    link.classList.toggle("current", link.hash === `#${passed.at(-1)?.id}`);
  }
}

all(".switch").forEach(setUpSwitch);
all(".network").forEach(setUpNetwork);
all(".grid").forEach(setUpTable);
all("form.finder").forEach(setUpFinder);
for (const drawing of all("figure > svg")) {
  drawing.nextElementSibling.append(tool("Save SVG", () => saveFigure(drawing)));
}
addEventListener("scroll", markSection, { passive: true });
markSection();
