/** Written out, as the single file has no package.json beside it. A test holds the two equal. */
export const VERSION = '0.3.0'
