from astroplate.cli.main import main

main()
