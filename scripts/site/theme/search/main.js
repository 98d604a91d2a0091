// Search the manual. This replaces the script of MkDocs, which needs a web server: a page that is
// opened as a file may load scripts, but may not start a worker or fetch an index.
"use strict";

const MOST_RESULTS = 30;
const EXCERPT_LENGTH = 240;

function loadScript(src) {
  return new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
}

function buildIndex() {
  lunr.tokenizer.separator = /[^\p{L}\p{N}_]/u;
  return lunr(function () {
    this.field("title", { boost: 10 });
    this.field("text");
    sections.forEach((section, id) => this.add({ id, ...section }));
  });
}

// Return the sections that have every word, the best first.
function find(index, words) {
  const terms = words.filter((word) => lunr.stopWordFilter(word));
  if (!terms.length) return [];
  const presence = lunr.Query.presence.REQUIRED;
  const found = index.query((query) => query.term(terms, { presence }));
  return found.slice(0, MOST_RESULTS).map((result) => sections[result.ref]);
}

function describe(section, words) {
  const page = sections.find((other) => other.location === section.location.split("#")[0]);
  const start = Math.max(0, section.text.toLowerCase().indexOf(words[0]) - EXCERPT_LENGTH / 4);
  const [article, heading, link, excerpt] = ["article", "h3", "a", "p"].map((name) =>
    document.createElement(name),
  );
  link.href = section.location;
  link.textContent = [...new Set([page.title, section.title])].join(": ");
  excerpt.textContent = `${start ? "…" : ""}${section.text.slice(start, start + EXCERPT_LENGTH)}…`;
  heading.append(link);
  article.append(heading, excerpt);
  return article;
}

async function startSearch(results, box) {
  await Promise.all(["search/lunr.js", "search/sections.js"].map(loadScript));
  const index = buildIndex();
  box.oninput = () => {
    const words = lunr.tokenizer(box.value);
    const articles = find(index, words).map((section) => describe(section, words));
    results.replaceChildren(...(articles.length ? articles : ["No page has all of these words."]));
  };
  box.value = new URLSearchParams(location.search).get("q");
  box.oninput();
}

if (document.getElementById("mkdocs-search-results")) {
  startSearch(...["results", "query"].map((id) => document.getElementById(`mkdocs-search-${id}`)));
}
