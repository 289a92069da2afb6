export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1a202b; --soft: #5a6474; --line: #d9dde4;
  --link: #1d55c9; --wait: #8a5a00; --active: #1d55c9; --delayed: #7440c4; --blocked: #0b7078; --completed: #1a7339;
  --failed: #bf2727; --cancelled: #5a6474; --removed: #5a6474; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151b; --card: #1b2029; --ink: #e5e8ee; --soft: #9ba5b5; --line: #343c4a; --link: #86b1ff;
    --wait: #efbf5a; --active: #86b1ff; --delayed: #c3a2ff; --blocked: #5bd0d9; --completed: #6bd28f; --failed: #ff8f8f;
    --cancelled: #9ba5b5; --removed: #9ba5b5; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1rem; max-width: 68rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
a { color: var(--link); }
nav, .soft, th, dt, time { color: var(--soft); }
h1 { margin: .5rem 0; font-size: 1.5rem; line-height: 1.3; }
h2 { margin: 0 0 .5rem; font-size: 1.05rem; }
p { margin: .4rem 0; }
section { margin: 1rem 0; padding: 1rem; background: var(--card); border: 1px solid var(--line); border-radius: .5rem; }
pre { margin: .35rem 0; padding: .5rem .7rem; max-height: 22rem; overflow: auto; white-space: pre-wrap;
  background: var(--page); border-radius: .35rem; font: 13px/1.45 ui-monospace, monospace; }
ul { margin: .25rem 0; padding-left: 1.2rem; }
dl { display: flex; flex-wrap: wrap; gap: .25rem 1.75rem; margin: .5rem 0; }
dt { font-size: .8rem; }
dd { margin: 0; }
summary { cursor: pointer; color: var(--link); }
.wait, .waiting { --tone: var(--wait); } .active { --tone: var(--active); } .delayed { --tone: var(--delayed); }
.blocked { --tone: var(--blocked); } .completed { --tone: var(--completed); }
.failed, .stalled, .timedOut { --tone: var(--failed); } .cancelled, .removed, .abandoned, .added { --tone: var(--cancelled); }
.badge { padding: .1rem .55rem; border-radius: 1rem; font-size: .8rem; font-weight: 600; white-space: nowrap;
  vertical-align: middle; color: var(--tone); background: color-mix(in srgb, var(--tone) 12%, var(--card)); }
.notice { padding: .6rem .9rem; border-left: 4px solid var(--tone); border-radius: .35rem; background: var(--card); }
.row { display: flex; flex-wrap: wrap; gap: .5rem; align-items: flex-end; margin: .5rem 0; }
.actions { align-items: flex-start; }
.actions > details[open] { flex-basis: 100%; }
label { display: flex; flex: 1 1 9rem; flex-direction: column; font-size: .8rem; color: var(--soft); }
input, select, button, .actions summary { min-height: 2.5rem; padding: .45rem .8rem; font: 15px/1.5 system-ui, sans-serif;
  color: var(--ink); background: var(--card); border: 1px solid var(--line); border-radius: .35rem; }
input, select { width: 100%; font-size: 16px; }
.actions summary { display: inline-block; }
button { cursor: pointer; font-weight: 600; color: var(--card); background: var(--link); border-color: transparent; }
button.danger { background: var(--failed); }
.timeline { margin: 0; padding: 0; list-style: none; }
.timeline > li { position: relative; margin-left: .4rem; padding: 0 0 .8rem 1.2rem; border-left: 2px solid var(--line); }
.timeline > li:last-child { padding-bottom: 0; border-color: transparent; }
.timeline > li::before { content: ""; position: absolute; left: -7px; top: .35rem; width: 12px; height: 12px;
  border-radius: 50%; background: var(--tone); }
.timeline > li > time { display: block; font-size: .8rem; }
.picture { margin-bottom: .5rem; overflow-x: auto; }
.shrinks svg { max-width: 100%; height: auto; }
svg { display: block; margin: 0 auto; }
svg path { fill: none; stroke: var(--soft); stroke-width: 1.3; }
svg marker path { fill: var(--soft); stroke: none; }
svg rect { fill: color-mix(in srgb, var(--tone) 12%, var(--card)); stroke: var(--tone); }
svg .current rect { stroke-width: 3.5; }
svg text { fill: var(--ink); font: 600 13px system-ui, sans-serif; text-anchor: middle; }
svg text + text { fill: var(--tone); font-weight: 400; font-size: 12px; }
table { width: 100%; border-collapse: collapse; }
th { font-size: .8rem; font-weight: 400; text-align: left; }
th, td { padding: .4rem .8rem .4rem 0; vertical-align: top; }
td { border-top: 1px solid var(--line); }
@media (width > 40rem) {
  .narrow { display: none; }
  td { min-width: 6rem; }
  td:first-child { min-width: 10rem; }
  td time { white-space: nowrap; }
}
@media (width <= 40rem) {
  .wide { display: none; }
  thead, td:empty { display: none; }
  tr { display: block; padding: .5rem 0; border-top: 1px solid var(--line); }
  td { display: block; padding: 0; border: 0; }
  td:not(:first-child)::before { content: attr(data-label) ": "; color: var(--soft); }
}
`;
