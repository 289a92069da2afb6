// moonq needs no setting here.
export default {
  // This folder lies within another project, whose root Next.js would take for its own.
  turbopack: { root: import.meta.dirname },
  // Otherwise Next.js writes an AGENTS.md here, and looks online for upgrades.
  agentRules: false,
  experimental: { agentUpgrade: false },
};
