"""`python -m bench`: the manual's figures. `python -m bench gpu` and `gpu-kit`: the first run on a rented GPU."""

import sys

# Only the chosen command is imported, because a rented machine lacks what the others need.
if __name__ == "__main__":
    if sys.argv[1:2] == ["gpu"]:
        from bench.gpu import command

        sys.exit(command.main(sys.argv[2:]))
    elif sys.argv[1:2] == ["gpu-kit"]:
        from bench.gpu import kit

        kit.main(sys.argv[2:])
    else:
        from bench import sections

        sections.main()
