"""Functions on a physical domain, and the modal expansions that HiMod makes. numpy alone."""
