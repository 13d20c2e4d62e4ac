// The source and the control store, and the links between them.

const hottestWord = most(data.words.map((word) => word.runs ?? 0));
/** The words of each line, by its place as text. @type {Map<string, Word[]>} */
const wordsOfLine = new Map();
for (const word of data.words) {
  for (const place of word.lines.map(String)) wordsOfLine.set(place, [...(wordsOfLine.get(place) ?? []), word]);
}
const wordAt = new Map(data.words.map((word) => [word.address, word]));
const blockAt = new Map(data.blocks.flatMap((block) => block.addresses.flat().map((address) => [address, block])));
/** For each address, its row and its square of the heat map. @type {Map<number, HTMLElement[]>} */
const views = new Map();

const hottestLine = most(data.files.flatMap((file) => Object.values(file.cycles ?? {})));
const listings = data.files.map((file, nth) =>
  html("table", {}, (file.text ?? "").trimEnd().split("\n").map((text, index) => {
    const place = /** @type {Place} */ ([nth, index + 1]);
    const [cycles, words] = [file.cycles?.[index + 1] ?? 0, wordsOfLine.get(String(place))];
    const share = cycles > 0 ? `${((100 * cycles) / data.cycles).toFixed(1)}%` : "";
    const row = html("tr", { "data-line": index + 1 },
      html("td", { class: "number" }, String(index + 1)),
      html("td", { class: "number hot", style: heat(cycles, hottestLine), title: counted(Math.round(cycles), "cycle") }, share),
      html("td", {}, text));
    return words ? choosable(row, () => chooseLine(place)) : row;
  })));

/** @param {number} nth @returns {void} */
function showFile(nth) {
  if (part("source").firstChild !== listings[nth]) part("source").replaceChildren(listings[nth]);
  mark(part("files"), [part("files").children[nth]]);
}

/** Shows the file of the first place, with its places marked. @param {Place[]} places @returns {void} */
function markLines(places) {
  const file = places[0]?.[0];
  if (file !== undefined) showFile(file);
  mark(part("source"), places.filter((place) => place[0] === file).map(([, line]) => listings[file].children[line - 1]));
}

/** @param {Word[]} words @returns {void} */
function markWords(words) {
  mark(part("store"), words.map((word) => views.get(word.address)?.[0]));
  mark(part("heat"), words.map((word) => views.get(word.address)?.[1]));
  showBlock(words.map((word) => blockAt.get(word.address)).find(Boolean), words.map((word) => word.address));
}

/** @param {Place} place @returns {string} */
const placeName = ([file, line]) => `${data.files[file].name}:${line}`;

/** @param {Place} place @returns {void} */
function chooseLine(place) {
  const words = wordsOfLine.get(String(place)) ?? [];
  markLines([place]);
  markWords(words);
  const links = words.map((word) => choosable(html("a", { role: "button" }, hex(word.address)), () => chooseWord(word.address)));
  part("status").replaceChildren(html("span", {}, `${placeName(place)} is in ${counted(words.length, "word")}:`), ...links);
}

/** @param {number} address @returns {void} */
function chooseWord(address) {
  const word = wordAt.get(address);
  if (!word) return;
  const shown = listings.findIndex((listing) => listing.isConnected);
  markLines([...word.lines].sort((a, b) => Number(b[0] === shown) - Number(a[0] === shown)));
  markWords([word]);
  const links = word.lines.map((place) => choosable(html("a", { role: "button" }, placeName(place)), () => chooseLine(place)));
  part("status").replaceChildren(html("span", {}, `${hex(address)} holds ${word.bits}, and works for`), ...links);
}

/** @returns {void} */
function drawStore() {
  part("files").append(...data.files.map((file, nth) => choosable(html("button", {}, file.name), () => showFile(nth))));
  const columns = [...data.fields.keys()].filter((nth) => data.fields[nth].use[0] > 0)
    .sort((a, b) => data.fields[b].use[0] - data.fields[a].use[0]);
  const names = columns.map((nth) => html("th", { class: "field" }, html("span", {}, data.fields[nth].name)));
  const heading = html("tr", {}, html("th", {}, "at"), html("th", { class: "number" }, "runs"), html("th", {}, "operations"), names);
  const rows = data.words.map((word) => {
    const [values, runs, block] = [new Map(word.fields), word.runs ?? 0, blockAt.get(word.address)];
    const [text, style] = [word.label ? `${word.label}: ${word.text}` : word.text, heat(runs, hottestWord)];
    const row = html("tr", { "data-address": word.address, class: block?.addresses[0].includes(word.address) ? "first" : "" },
      html("td", { class: "number" }, hex(word.address)),
      html("td", { class: "number hot", style }, runs > 0 ? figure(runs) : ""),
      html("td", { class: "text", title: text }, text),
      columns.map((nth) => html("td", { class: "field" }, values.get(nth) ?? [])));
    const square = html("i", { class: runs > 0 ? "hot" : "idle", style, title: `${hex(word.address)}, ${counted(runs, "run")}: ${text}` });
    square.onclick = () => {
      chooseWord(word.address);
      part("code").scrollIntoView();
    };
    part("heat").append(square);
    views.set(word.address, [row, square]);
    return choosable(row, () => chooseWord(word.address));
  });
  part("store").append(html("table", {}, html("thead", {}, heading), html("tbody", {}, rows)));
}
