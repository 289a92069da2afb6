// The document around a page, and the pieces that the pages share.
import { createHash } from "node:crypto";
import { count, fromNow, time } from "../words/index.ts";
import { type Content, Html, html, shorten } from "./html.ts";
import { STYLE } from "./style.ts";

/** No script runs on a page, whatever got into it. */
const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash("sha256").update(STYLE).digest("base64")}'`,
  "img-src data:",
  "form-action 'self'",
  "frame-ancestors 'none'",
  "base-uri 'none'",
].join("; ");

const MAX_SHOWN = 20_000;
const MAX_NAME = 200;

export function document(title: string, body: Content, status = 200): Response {
  const page = html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${shorten(title, MAX_NAME)} · moonq</title>
<style>${new Html(STYLE)}</style>
</head>
<body>${body}</body>
</html>`;
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
  };
  return new Response(page.markup, { status, headers });
}

export const section = (title: string, content: Content): Html =>
  html`<section><h2>${title}</h2>${content}</section>`;

export const badge = (state: string): Html => html`<span class="badge ${state}">${state}</span>`;

/** A user's name or id, set apart from the direction of the text around it. */
export const named = (text: string): Html => html`<bdi>${shorten(text, MAX_NAME)}</bdi>`;

export const link = (href: string, text: string): Html => html`<a href="${href}">${named(text)}</a>`;

export const moment = (at: number): Html =>
  html`<time>${time(at)?.replace("T", " ").replace("Z", " UTC")} (${fromNow(at)})</time>`;

export function block(text: string, most = MAX_SHOWN): Html {
  const more =
    text.length > most &&
    html`<p class="soft">${count(text.length - most)} more characters are not shown.</p>`;
  return html`<pre>${shorten(text, most)}</pre>${more}`;
}

/** Indenting multiplies the size of a deep value, so only a small one gets it. */
export function valueBlock(value: unknown, most = MAX_SHOWN): Content {
  const json = JSON.stringify(value);
  return (
    json !== undefined &&
    block(json.length < 80 || json.length > most / 4 ? json : JSON.stringify(value, null, 2), most)
  );
}

export function facts(rows: [label: string, value: Content][]): Html {
  const known = rows.filter(([, value]) => value !== undefined && value !== false);
  return html`<dl>${known.map(([label, value]) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`)}</dl>`;
}

/** On a phone each row is a card, with the headings beside the cells. */
export function table(headings: string[], rows: Content[][]): Html {
  const cells = (row: Content[]): Html[] =>
    row.map((cell, i) => html`<td data-label="${headings[i]}">${cell}</td>`);
  const head = html`<thead><tr>${headings.map((heading) => html`<th>${heading}</th>`)}</tr></thead>`;
  return html`<table>${head}<tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody></table>`;
}
