/** From a scheme's colon to the colon after the user. As a file's path, a URL is left with one slash. */
const BEFORE_PASSWORD = /(?<=\w\w):[/\\]{1,2}([^\s:/\\[]*):/g;
const PORT = /\d{1,5}(?![^\s"',;:/?)])[^\s@]{0,200}(?:\s|$)/y;
/** It may hold spaces and "@". With no "@", the URL was cut short, and the rest may all be password. */
const PASSWORD = /[^@…]*(?:@\S*(?=@))?/y;
const QUERY_PASSWORD = /([?&]password=)[^\s&]*/gi;

function lengthAt(pattern: RegExp, text: string, index: number): number {
  pattern.lastIndex = index;
  return pattern.exec(text)?.[0].length ?? 0;
}

/** Masks the password of each URL in a message. In doubt it masks too much. */
export function hidePasswords(message: string): string {
  let [shown, from] = ["", 0];
  for (const { 0: before, 1: userOrHost, index } of message.matchAll(BEFORE_PASSWORD)) {
    const start = index + before.length;
    if (index < from || (userOrHost !== "" && lengthAt(PORT, message, start) > 0)) continue;
    shown += `${message.slice(from, start)}***`;
    from = start + lengthAt(PASSWORD, message, start);
  }
  return (shown + message.slice(from)).replace(QUERY_PASSWORD, "$1***");
}
