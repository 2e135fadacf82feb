from unjam import own_packages

if __name__ == "__main__":
    for name in own_packages.PACKAGES:  # `python -m` puts the current folder first on the path.
        own_packages.load(name)

    from unjam.cli import main

    main()
