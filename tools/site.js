// Additions to Quarto's pages: a search by whole words, and controls that are labelled and work by keyboard.

// Quarto's search box asks a `Fuse` for its hits. That matches letters anywhere, and finds "Rust" in "trust".
// This stands in for it, and answers from MiniSearch.
window.Fuse = class {
  static PRACTICAL = /^(guides|reference)\//; // Pages that are likelier to hold the answer
  entries = [];
  index = new MiniSearch({ fields: ["title", "section", "text"] });

  add(entry) {
    entry = entry.whole ?? entry; // Quarto may hand an earlier hit back
    this.index.add({ ...entry, id: this.entries.length });
    this.entries.push(entry);
  }

  search(query, { limit }) {
    const options = { combineWith: "AND", boost: { title: 2, section: 3 }, prefix: true };
    let hits = this.index.search(query, options);
    if (!hits.length) hits = this.index.search(query, { ...options, fuzzy: 0.2 }); // a slip of the finger
    return hits
      .map((hit) => this.weighed(hit, query.trim().toLowerCase()))
      .sort((a, b) => a.isSource - b.isSource || b.score - a.score)
      // Quarto would lift a page's opening above its better sections.
      .filter(({ item }, n, all) => !all.slice(0, n).some((better) => better.item.href.startsWith(`${item.href}#`)))
      .slice(0, limit);
  }

  weighed({ id, score, terms }, phrase) {
    const entry = this.entries[id];
    const hasPhrase = `${entry.title} ${entry.section} ${entry.text}`.toLowerCase().includes(phrase);
    const isNamed = (entry.section || entry.title).toLowerCase() === phrase;
    const sentences = entry.text.split(/(?<=[.?·]) /);
    const hasTerm = (sentence) => sentence.toLowerCase().split(/[^\p{L}\p{N}]+/u).some((word) => terms.includes(word));
    const excerpt = sentences.slice(Math.max(sentences.findIndex(hasTerm), 0)).join(" ");
    return {
      item: { ...entry, text: excerpt.replace(/^(.{300}\S*) .*/, "$1 …"), whole: entry },
      score: score * (hasPhrase ? 2 : 1) * (isNamed ? 2 : 1) * (Fuse.PRACTICAL.test(entry.href) ? 1.6 : 1),
      isSource: entry.href.startsWith("library/"),
    };
  }
};

// Solutions and the sidebar's sections open on a click, but Quarto gives the keyboard no way to reach them.
for (const toggle of document.querySelectorAll(".callout-header[data-bs-toggle], .sidebar-link[data-bs-toggle]")) {
  toggle.tabIndex = 0;
  toggle.setAttribute("role", "button");
  toggle.removeAttribute("aria-label"); // its own text says more
  toggle.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    toggle.click();
  });
}
for (const arrow of document.querySelectorAll(".sidebar-item-toggle")) arrow.setAttribute("aria-hidden", "true");

const menu = document.querySelector(".quarto-secondary-nav .quarto-btn-toggle");
menu.removeAttribute("aria-label");
menu.append("Contents");

const content = document.getElementById("quarto-document-content");
content.tabIndex = -1;
document.body.insertAdjacentHTML(
  "afterbegin",
  '<a class="skip-link visually-hidden-focusable" href="#quarto-document-content">Skip to the text</a>',
);
document.querySelector(".skip-link").addEventListener("click", () => content.focus());
