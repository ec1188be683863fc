// The browsers of the ICs in doubt, of each subject's ICs, and of each cluster.

const loading = new Map();

// A small study's subjects are in the page. Those of a large one are scripts beside it.
function subjectData(name) {
  if (!loading.has(name)) {
    const number = curation.study.subjects.indexOf(name) + 1, id = `subject-${number}`;
    loading.set(name, document.getElementById(id) ? Promise.resolve(stored(id)) : new Promise((resolve, reject) => {
      const failed = () => reject(new Error(number
        ? `The pictures of ${name} are in the file subjects/${number}.js, which must stay beside this page.`
        : `The pictures of ${name} could not be drawn: see the failures at the top of this page.`));
      if (!number) return failed();
      document.head.append(make("script", { src: `subjects/${number}.js`, onload: () => resolve(window[id]), onerror: failed }));
    }));
  }
  return loading.get(name);
}

// Fills a node with what `build` promises, unless something else was asked for in the meantime.
async function fillWhenReady(node, build) {
  const ticket = (node.ticket = Symbol());
  const content = await build().catch((error) => make("p", { class: "box warning" }, error.message));
  if (node.ticket === ticket) fill(node, content);
}

async function cardOf(id) {
  const subject = await subjectData(ownerOf(id));
  return icCard(subject, subject.ics.findIndex((ic) => ic.id === id), true);
}

function doubtBrowser(root) {
  const { doubtful } = curation.study, PAGE = 6, pages = Math.ceil(doubtful.length / PAGE);
  let page = 0;
  function show() {
    const shown = doubtful.slice(page * PAGE, (page + 1) * PAGE);
    root.querySelector("output").textContent = `${page * PAGE + 1} to ${page * PAGE + shown.length} of ${doubtful.length}`;
    fillWhenReady(root.querySelector(".ics"), () => Promise.all(shown.map(cardOf)));
  }
  for (const button of root.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => {
      page = (page + +button.dataset.step + pages) % pages;
      show();
    });
  }
  show();
}

function subjectBrowser(root) {
  const [chooser, filter, order] = root.querySelectorAll("select");
  const show = () => fillWhenReady(root.querySelector(".body"), async () => {
    const subject = await subjectData(chooser.selectedOptions[0].textContent), cap = subject.cap;
    const shown = subject.ics.filter((ic) => filter.value === "all" || ic.kept === (filter.value === "kept"));
    const dipoles = [...shown].sort((a, b) => a.kept - b.kept).map((ic) => ({
      xyz: ic.xyz, q: ic.kept && ic.q, colour: ic.kept ? "#0a6b52" : GREY, radius: ic.kept ? 4.2 : 3, title: `IC ${ic.ic}`,
    }));
    if (order.value === "doubt") shown.sort((a, b) => b.doubt - a.doubt);
    return [
      make("div", { class: "pair" },
        make("div", {}, make("h4", {}, "Dipoles"), brainPlot(dipoles), make("p", { class: "note" }, subject.summary)),
        cap && make("div", {}, make("h4", {}, "Electrodes on the template"), brainPlot(cap.points.map((p) => ({ ...p, radius: 3.6 })), true), make("p", { class: "note" }, cap.text))),
      make("div", { class: "ics" }, shown.map((ic) => icCard(subject, subject.ics.indexOf(ic)))),
    ];
  });
  for (const button of root.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => {
      chooser.selectedIndex = (chooser.selectedIndex + +button.dataset.step + chooser.length) % chooser.length;
      show();
    });
  }
  for (const select of [chooser, filter, order]) select.addEventListener("change", show);
  show();
}

// Shows parts of one of the page's figures below each other, so that the page holds them only once.
function cutOut(node) {
  const { file, boxes, width, height, title } = JSON.parse(node.dataset.part);
  const figure = document.querySelector(`img[data-file="${file}"]`);
  if (!figure.complete) return figure.addEventListener("load", () => cutOut(node));
  const canvas = make("canvas", { width: Math.max(...boxes.map((box) => box[2])), height: boxes.reduce((sum, box) => sum + box[3], 0) });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  for (const [left, top, across, down] of boxes) {
    pen.drawImage(figure, left, top, across, down, (canvas.width - across) >> 1, 0, across, down);
    pen.translate(0, down);
  }
  // A browser shrinks an image more smoothly than a canvas.
  fill(node, make("img", { src: canvas.toDataURL(), width, height, alt: title, class: width > 700 ? "wide" : "" }));
}

function clusterBrowser(root) {
  const { clusters, members, sprite, freqs, spectra } = stored("cluster-data");
  const [tabs, heading, controls, body, chosen] = [".thumbs", "h3", ".edit", ".body", ".chosen"].map((name) => root.querySelector(name));
  const pictured = new Map(members.map((member, i) => [member.id, { ...member, row: clusters.length + i }]));
  const rowOf = (number) => clusters.findIndex((cluster) => cluster.number === number);
  let number = clusters[0].number;

  function memberButton(id) {
    const open = async () => {
      await fillWhenReady(chosen, () => cardOf(id));
      chosen.firstChild?.focus();
    };
    const row = pictured.get(id)?.row;
    return make("button", { onclick: open, "data-member": id }, scalpMap(row !== undefined && sprite, row),
      ownerOf(id), make("br"), `IC ${numberOf(id)}`);
  }

  function showTitles() {
    heading.textContent = number ? `Cluster ${clusterTitle(number)}` : "Outliers";
    for (const tab of tabs.children) {
      tab.setAttribute("aria-pressed", +tab.dataset.number === number);
      tab.title = clusterTitle(+tab.dataset.number);
    }
  }

  function refresh() {
    const numbers = [...curation.numbers(), ...(curation.members(0).length ? [0] : [])];
    if (!numbers.includes(number)) return select(numbers[0]);
    const row = rowOf(number), cluster = clusters[row], all = curation.members(number);
    const ids = all.filter((id) => pictured.has(id) || id in curation.pending.move);
    const drawn = ids.map((id) => pictured.get(id)).filter(Boolean);
    const dipoles = drawn.map((m) => ({ ...m, colour: BLUE, radius: 3.4, title: icTitle(m.id) }));
    if (cluster) dipoles.push({ xyz: cluster.xyz, colour: "#d55e00", radius: 5.5, title: "Centre" });
    const before = curation.study.clusters[number] ?? [], same = all.length === before.length && all.every((id) => curation.member.get(id) === number);
    if (tabs.dataset.numbers !== String(numbers)) {
      tabs.dataset.numbers = numbers;
      fill(tabs, numbers.map((n) => make("button", { onclick: () => select(n), "data-number": n },
        scalpMap(rowOf(n) >= 0 && sprite, rowOf(n)), make("b", {}, n ? String(n) : "Outliers"))));
    }
    showTitles();
    for (const part of root.querySelectorAll("[data-cluster]")) part.hidden = +part.dataset.cluster !== number;
    root.querySelectorAll(".measures:not([hidden]) [data-part]:empty").forEach(cutOut);
    fill(body,
      make("p", { class: "note" }, cluster?.text ?? (number ? "" : "These ICs are kept, but lie far from every cluster."),
        !same && " The members below include your edits; the rest changes when you run the study again."),
      make("div", { class: "profile" },
        scalpMap(cluster && sprite, row), brainPlot(dipoles),
        spectrumPlot(freqs, [...drawn.map((m) => m.row), ...(cluster ? [row] : [])].map((r) => unpacked(spectra, r)), 200, 135)),
      make("h4", {}, "Members ", make("small", {}, ids.length < all.length
        ? `${ids.length} of ${all.length}, evenly spread from the edge to the centre. Click one to judge it.` : "The farthest from the centre come first. Click one to judge it.")),
      make("div", { class: "thumbs" }, ids.sort((a, b) => (pictured.get(a)?.row ?? 0) - (pictured.get(b)?.row ?? 0)).map(memberButton)));
  }

  function showControls() {
    fill(controls, number > 0 && clusterControls(number, (into) => {
      select(into);
      tabs.querySelector('[aria-pressed="true"]').focus();
    }));
  }

  function select(next) {
    number = next;
    fill(chosen);
    showControls();
    refresh();
  }

  // A new name arrives while the focus is on its way to another element, which must still be there.
  curation.listeners.push((kind, value) => {
    if (kind === "rename" && value !== undefined) return showTitles();
    showControls();
    refresh();
  });
  select(number);
}

for (const [id, browser] of [["doubt-browser", doubtBrowser], ["subject-browser", subjectBrowser], ["cluster-browser", clusterBrowser]]) {
  const root = document.getElementById(id);
  if (root) browser(root);
}
