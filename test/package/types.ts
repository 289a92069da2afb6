import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { check, install, newProject, PEERS, run, subpaths, tarball } from "./projects.ts";

const COMPILERS = { ts7: "7", ts5: "5", "ts5-early": "5.2" };

export async function types() {
  const compilers = Object.entries(COMPILERS).map(([name, version]) => `${name}@npm:typescript@${version}`);
  const others = ["@types/node@20", "ioredis5@npm:ioredis@5", ...PEERS, ...compilers];
  const project = await install(newProject("types"), tarball, ...others);
  const tsc = (compiler: string, flags: string) =>
    run(
      project,
      "node",
      `node_modules/${compiler}/bin/tsc`,
      "--strict",
      "--types",
      "node",
      ...flags.split(" "),
    );

  for (const module of ["nodenext", "preserve"]) {
    await check(`a strict consumer compiles, declarations included, with module ${module}`, () =>
      tsc("ts7", `--noEmit --exactOptionalPropertyTypes --target esnext --module ${module} types.mts`),
    );
  }

  const imports = subpaths.map((subpath, i) => `export * as subpath${i} from "${subpath}";\n`);
  writeFileSync(join(project, "subpaths.ts"), imports.join(""));
  const older = "--target es2021 --lib es2021 --skipLibCheck false --outDir out";
  for (const compiler of ["ts5", "ts5-early"]) {
    for (const resolution of ["commonjs --moduleResolution node", "node16"]) {
      await check(
        `CommonJS for ES2021 compiles and runs: TypeScript ${COMPILERS[compiler]}, module ${resolution}`,
        async () => {
          await tsc(compiler, `${older} --module ${resolution} lightq.ts own-subpaths.ts`);
          await run(project, "node", "out/lightq.js");
        },
      );
    }
  }
  await check("so does every subpath, also those that have a peer's types", () =>
    tsc(
      "ts5",
      "--noEmit --target es2021 --lib es2021,dom --module commonjs --moduleResolution node subpaths.ts",
    ),
  );

  copyFileSync(join(project, "lightq.ts"), join(project, "lightq.mts"));
  await check("a LightQ program compiles as an ES module", () =>
    tsc("ts7", "--noEmit --module nodenext lightq.mts"),
  );
  await check("a Queue that CommonJS has made is a Queue to an ES module", () =>
    tsc("ts5", "--noEmit --target es2022 --module node16 mixed.mts"),
  );
}
