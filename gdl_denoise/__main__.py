from gdl_denoise.cli.denoise import main

if __name__ == "__main__":
    main(prog_name="gdl-denoise")
