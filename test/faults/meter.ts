// Times each script call inside Redis.
//
// SLOWLOG's wall time includes any while in which the system ran another process, so on a busy machine it
// blames scripts at random. Here each call stands in a MULTI between two readings of the server's clock and
// of the CPU time that it has used, and counts for the lesser of the two spans. A script never waits, so on
// an idle machine they agree.
import { tap } from "./tap.ts";

export interface Timing {
  script: string;
  /** In milliseconds. */
  time: number;
}

const cpu = (info: string) => {
  const seconds = (kind: string) =>
    Number(
      (new RegExp(`used_cpu_${kind}_main_thread:(\\S+)`).exec(info) ??
        new RegExp(`used_cpu_${kind}:(\\S+)`).exec(info))[1],
    );
  return (seconds("sys") + seconds("user")) * 1000;
};
const clock = ([seconds, micros]: string[]) => Number(seconds) * 1000 + Number(micros) / 1000;

/** A `connection` to `url` that reports the time of each script call. */
export function metered(url: string, report: (timing: Timing) => void) {
  return tap(url, async ({ script, args, link }) => {
    const commands: [string, string[]][] = [
      ["multi", []],
      ["info", ["cpu"]],
      ["time", []],
      ["evalsha", args],
      ["time", []],
      ["info", ["cpu"]],
      ["exec", []],
    ];
    const replies = await Promise.all(commands.map(([command, rest]) => link.send(command, rest)));
    const [cpuBefore, before, reply, after, cpuAfter] = replies.at(-1) as never[];
    if ((reply as unknown) instanceof Error) throw reply;
    // From Redis 7.2 the clock stands still within a MULTI.
    const elapsed = clock(after) - clock(before) || Number.POSITIVE_INFINITY;
    report({ script, time: Math.min(elapsed, cpu(cpuAfter) - cpu(cpuBefore)) });
    return reply;
  });
}
