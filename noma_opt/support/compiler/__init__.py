"""What stands behind the decorators of `noma_opt.support.compiled`."""
