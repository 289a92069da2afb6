// Unpacks a program from Debian's packages into .cache/, without root.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, rename, rm, writeFile } from "node:fs/promises";
import { basename, delimiter, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export interface Program {
  packages: string[];
  /** Debian suites to take the packages from. Default: the machine's own sources. */
  suites?: string[];
  /** The text of a script that runs the program unpacked in `root`. Given `-v`, that prints its version. */
  wrapper(root: string): Promise<string>;
}

const CACHE = fileURLToPath(new URL("../../.cache/", import.meta.url));

/** Gives the program's wrapper, at `path` within .cache/. The packages are fetched once, into its folder. */
export async function fetchProgram(path: string, program: Program): Promise<string> {
  const binary = join(CACHE, path);
  if (existsSync(binary)) return binary;
  const [name, folder] = [program.packages[0], dirname(binary)];
  if (!onPath("apt-get")) throw new Error(`Fetching ${name} needs apt-get, which is not on PATH`);
  console.error(`Fetching ${name} with apt-get into .cache/${dirname(path)}`);
  await mkdir(dirname(folder), { recursive: true });
  const work = await mkdtemp(join(dirname(folder), "partial-"));
  try {
    const root = join(work, "root");
    for (const deb of await download(program, work)) await run("dpkg", ["-x", deb, root]);
    await writeFile(join(root, basename(path)), await program.wrapper(root), { mode: 0o755 });
    await run(join(root, basename(path)), ["-v"]);
    // The folder appears whole or not at all, and of two processes that race either may win.
    await rename(root, folder).catch((error) => {
      if (!existsSync(binary)) throw error;
    });
    return binary;
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

/** The name of the folder in usr/lib/ that has the unpacked libraries, such as x86_64-linux-gnu. */
export async function architecture(root: string): Promise<string | undefined> {
  return (await readdir(join(root, "usr/lib"))).find((dir) => dir.includes("-linux-"));
}

export function onPath(name: string): string | undefined {
  const dirs = (process.env.PATH ?? "").split(delimiter);
  return dirs.map((dir) => join(dir, name)).find((file) => existsSync(file));
}

async function run(command: string, args: string[], cwd?: string): Promise<string> {
  return (await promisify(execFile)(command, args, { cwd, timeout: 180_000 })).stdout;
}

/** Runs apt with all of its state in `work`, and gives the paths of the packages. */
async function download({ packages, suites }: Program, work: string): Promise<string[]> {
  const settings = [
    `Dir::State::Lists "${work}/lists";`,
    `Dir::Cache "${work}/cache";`,
    'Dir::State::status "/dev/null";',
    'Acquire::Languages "none";',
    // The machine's hooks act on the machine's own apt state.
    "#clear APT::Update::Post-Invoke;",
    "#clear APT::Update::Post-Invoke-Success;",
  ];
  if (suites) {
    const mirror = await debianMirror();
    await writeFile(
      join(work, "sources.list"),
      suites.map((suite) => `deb ${mirror} ${suite} main\n`).join(""),
    );
    settings.push(`Dir::Etc::SourceList "${work}/sources.list";`, 'Dir::Etc::SourceParts "/dev/null";');
  }
  await writeFile(join(work, "apt.conf"), `${settings.join("\n")}\n`);
  for (const dir of ["lists/partial", "cache"]) await mkdir(join(work, dir), { recursive: true });
  const apt = (...args: string[]) => run("apt-get", ["-q", "-c", join(work, "apt.conf"), ...args], work);
  await apt("update");
  await apt("download", ...packages);
  return (await readdir(work)).filter((file) => file.endsWith(".deb")).map((file) => join(work, file));
}

async function debianMirror(): Promise<string> {
  const sources = await run("apt-get", [
    "indextargets",
    "--no-release-info",
    "--format",
    "$(RELEASE) $(REPO_URI)",
  ]);
  const mirror = /^(?:bullseye|bookworm|trixie|forky|sid|(?:old)?stable) (\S+\/debian\/?)$/m.exec(
    sources,
  )?.[1];
  if (!mirror)
    throw new Error("apt is set up with no Debian mirror; set TEST_REDIS_BINARY to a server instead");
  return mirror;
}
